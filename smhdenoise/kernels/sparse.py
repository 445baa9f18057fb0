"""The sparse matrices of a graph, and their products. `graph.edges` describes the edges."""

import math

import numpy as np

from smhdenoise.kernels.jit import (
    Byte1,
    Complex1,
    Complex2,
    Double1,
    Float2,
    Int1,
    Int2,
    Out,
    kernel,
    unsigned_range,
)
from smhdenoise.kernels.lanes import LANES, load, spread, store


@kernel
def times_columns(
    starts: Int1, columns: Int1, values: Complex1, x: Float2, out: Out[Complex2], sums: Out[Float2]
) -> None:
    """Into (rows, count): a complex CSR matrix times the first so many complex columns of x.

    x : (columns, width) real and imaginary parts in turn, padded to a multiple of LANES.
    sums : (2, width) to work in.
    """
    for row in range(len(out)):
        for first in range(0, x.shape[1], LANES):
            by_real = by_imaginary = spread(0)
            for entry in unsigned_range(starts[row], starts[row + 1]):
                lanes = load(x, (columns[entry], first))
                by_real = by_real + values[entry].real * lanes
                by_imaginary = by_imaginary + values[entry].imag * lanes
            store(sums, (0, first), by_real)
            store(sums, (1, first), by_imaginary)
        for k in range(out.shape[1]):
            real = sums[0, 2 * k] - sums[1, 2 * k + 1]
            out[row, k] = complex(real, sums[0, 2 * k + 1] + sums[1, 2 * k])


@kernel
def row_sums(first: Int1, second: Int1, values: Double1, x: Double1, out: Out[Double1]) -> None:
    """Add the product of x with the symmetric matrix that has these values on the edges."""
    for edge in range(len(values)):
        i, j = first[edge], second[edge]
        out[i] += values[edge] * x[j]
        if i != j:
            out[j] += values[edge] * x[i]


@kernel
def lay_out(
    first: Int1,
    second: Int1,
    mirrored: Byte1,
    places: Out[Int2],
    edges: Out[Int1],
    signs: Out[Byte1],
    columns: Out[Int1],
) -> None:
    """The entries of `Edges.matrix`, by a counting sort.

    places : (n, 4) where each row's plain entries left of the diagonal go, where its other plain
        ones go, and the same for its mirrored entries.
    """
    for edge in range(len(first)):
        i, j, side = first[edge], second[edge], int(mirrored[edge])
        for back in range(2 if i != j else 1):
            row, run = j if back else i, 2 * side + 1 - back
            entry = places[row, run]
            places[row, run] += 1
            edges[entry], columns[entry] = edge, (i if back else j) + side * len(places)
            signs[entry] = -1 if back and not side else 1


@kernel
def take_entries(weights: Complex1, edges: Int1, signs: Byte1, out: Out[Complex1]) -> None:
    """Each entry's weight, with the sign of its imaginary part."""
    for k in range(len(out)):
        weight = weights[edges[k]]
        out[k] = complex(weight.real, weight.imag * np.float32(signs[k]))


@kernel
def orthonormalize(rows: Out[Float2]) -> None:
    """Gram and Schmidt's, in place. A row that is all but lost in those before it becomes 0."""
    n, width = rows.shape
    for i in range(n):
        removed = 0.0
        for _ in range(2):  # the second pass removes what rounding left in the first
            for other in range(i):
                product = np.float32(0)
                for k in range(width):
                    product += rows[i, k] * rows[other, k]
                removed += float(product * product)
                for k in range(width):
                    rows[i, k] -= product * rows[other, k]
        left = np.float32(0)
        for k in range(width):
            left += rows[i, k] * rows[i, k]
        scale = np.float32(1 / math.sqrt(left) if left > 1e-12 * removed + 1e-30 else 0.0)
        for k in range(width):
            rows[i, k] *= scale
