"""The sparse matrices of a graph, and their products. `graph.edges` describes the edges."""

import math

from smhdenoise.compiled.jit import kernel
from smhdenoise.compiled.kinds import Bytes, Doubles, Floats, Ints, Longs, Pairs, SpareFloats
from smhdenoise.compiled.lanes import LANES, after, load, spread, store


@kernel
def times_columns(
    starts: Ints,
    columns: Ints,
    values: Pairs,
    rows: int,
    x: Pairs,
    width: int,
    used: int,
    out: Pairs,
    sums: SpareFloats,
) -> None:
    """Into (rows, used): a complex CSR matrix times the first columns of x.

    width : the real numbers in a row of x, a multiple of LANES. sums : twice as many.
    """
    for row in range(rows):
        for tile in range(width // LANES):
            real = imaginary = spread(0)
            for entry in range(starts[row], starts[row + 1]):
                lanes = load(x, columns[entry] * width + tile * LANES)
                real += values[2 * entry] * lanes
                imaginary += values[2 * entry + 1] * lanes
            store(sums, tile * LANES, real)
            store(sums, width + tile * LANES, imaginary)
        for k in range(used):
            out[2 * (row * used + k)] = sums[2 * k] - sums[width + 2 * k + 1]
            out[2 * (row * used + k) + 1] = sums[2 * k + 1] + sums[width + 2 * k]


@kernel
def row_sums(
    first: Ints, second: Ints, values: Doubles, count: int, x: Doubles, out: Doubles
) -> None:
    """Add the product of x with the symmetric matrix that has these values on the edges."""
    for edge in range(count):
        i, j = first[edge], second[edge]
        out[i] += values[edge] * x[j]
        if i != j:
            out[j] += values[edge] * x[i]


@kernel
def lay_out(
    first: Ints,
    second: Ints,
    mirrored: Bytes,
    count: int,
    n: int,
    places: Ints,
    edges: Ints,
    signs: Bytes,
    columns: Ints,
) -> None:
    """The entries of `Edges.matrix`, by a counting sort.

    places : (n, 4) where each row's plain entries left of the diagonal go, its other plain ones,
        and the same for the mirrored.
    """
    for edge in range(count):
        i, j, side = first[edge], second[edge], mirrored[edge]
        for back in range(1 + (i != j)):
            run = 4 * (j if back else i) + 2 * side + 1 - back
            at = places[run]
            places[run], edges[at], columns[at] = at + 1, edge, (i if back else j) + side * n
            signs[at] = -1 if back and not side else 1


@kernel
def take_entries(weights: Pairs, edges: Ints, signs: Bytes, count: int, out: Pairs) -> None:
    """Each entry's weight, with the sign of its imaginary part."""
    for k in range(count):
        out[2 * k], out[2 * k + 1] = weights[2 * edges[k]], weights[2 * edges[k] + 1] * signs[k]


@kernel
def orthonormalize(rows: Floats, n: int, width: int) -> None:
    """Gram and Schmidt's, in place. A row that is all but lost in those before it becomes 0."""
    for i in range(n):
        own, taken = after(rows, i * width), 0.0
        for step in range(2 * i + 1):  # twice over, against rounding; and last the row itself
            other = own if step == 2 * i else after(rows, (step if step < i else step - i) * width)
            product = own[0] - own[0]
            for k in range(width):
                product += own[k] * other[k]
            if step < 2 * i:
                taken += product * product
                for k in range(width):
                    own[k] -= product * other[k]
            else:
                scale = 1 / math.sqrt(product) if product > 1e-12 * taken + 1e-30 else 0.0
                for k in range(width):
                    own[k] *= scale


@kernel
def pair_keys(near: Longs, n: int, count: int, keys: Longs) -> None:
    """Into (n, count): numbers that sort as the neighbours' edges do, or −1 for no one."""
    for i in range(n):
        for k in range(i * count, (i + 1) * count):
            j = near[k] - n * (near[k] >= n)
            keys[k] = -1 if j < 0 else (min(i, j) << 32) + 2 * max(i, j) + (near[k] >= n)
