"""Central slices of a 3-D spectrum, and their adjoint. `sampling` describes the arrays."""

import math

from smhdenoise.compiled.jit import kernel
from smhdenoise.compiled.kinds import Floats, Longs, Pairs, SpareFloats, SpareLongs
from smhdenoise.compiled.lanes import (
    LANES,
    add_several,
    after,
    copy,
    load,
    load_pairs,
    spread,
    store,
    store_pairs,
)
from smhdenoise.compiled.sampling import locate, moved, sample


@kernel
def add_slices(
    spectra: Pairs,
    number: int,
    reach: int,
    plane: Floats,
    size: int,
    count: int,
    rotations: Floats,
    shifts: Floats,
    factors: Floats,
    rows: Longs,
    n: int,
    out: Pairs,
    width: int,
    cells: SpareLongs,
    within: SpareFloats,
    row: SpareFloats,
) -> None:
    """Add to these rows of (..., width) the first points of n moved slices, each of a combination
    of some spectra with its (n, number) factors."""
    cube = 2 * (2 * reach + 1) * (2 * reach + 1) * (reach + 1)
    for k in range(n):
        locate(after(rotations, 9 * k), plane, size, count, reach, cells, within)
        target, y, x = after(out, 2 * width * rows[k]), shifts[2 * k], shifts[2 * k + 1]
        copy(row, target, 2 * count)
        for group in range(size // LANES):
            at = group * LANES
            u = v = spread(0)
            for which in range(number):
                real, imaginary = sample(
                    after(spectra, which * cube), reach, cells, within, size, at
                )
                factor = factors[k * number + which]
                u, v = u + factor * real[0], v + factor * imaginary[0]
            if y != 0 or x != 0:
                u, v = moved(u, v, plane, size, at, y, x)
            a, b = load_pairs(row, 2 * at)
            store_pairs(row, 2 * at, a + u, b + v)
        copy(target, row, 2 * count)


@kernel
def insert(
    reach: int,
    plane: Floats,
    size: int,
    count: int,
    rotations: Floats,
    shifts: Floats,
    factors: Floats,
    rows: Longs,
    n: int,
    data: Pairs,
    gains: Floats,
    models: Pairs,
    sums: Floats,
    cells: SpareLongs,
    within: SpareFloats,
    spare: SpareFloats,
) -> None:
    """The adjoint of slicing. Add to a cube of (..., 3) sums, with (n, 2) factors a and b, the
    values gain·(a·image − gain·model) and the weights b·gain².

    data, gains : (..., count), of which these rows are moved by −shifts. models : (n, count).
    spare : 8·size.
    """
    image, model, gain = spare, after(spare, 2 * size), after(spare, 4 * size)
    parts, row = after(spare, 5 * size), 3 * (reach + 1)
    for k in range(n):
        locate(after(rotations, 9 * k), plane, size, count, reach, cells, within)
        copy(image, after(data, 2 * count * rows[k]), 2 * count)
        copy(gain, after(gains, count * rows[k]), count)
        copy(model, after(models, 2 * count * k), 2 * count)
        for group in range(size // LANES):
            at = group * LANES
            u, v = load_pairs(image, 2 * at)
            u, v = moved(u, v, plane, size, at, -shifts[2 * k], -shifts[2 * k + 1])
            (a, b), g = load_pairs(model, 2 * at), load(gain, at)
            store(parts, at, g * (factors[2 * k] * u - g * a))
            store(parts, size + at, g * (factors[2 * k] * v - g * b) * load(within, 3 * size + at))
            store(parts, 2 * size + at, g * g * factors[2 * k + 1])
        for p in range(count):
            x, y, z = within[p], within[size + p], within[2 * size + p]
            real, imaginary, weight = parts[p], parts[size + p], parts[2 * size + p]
            e, f, h = x * real, x * imaginary, x * weight
            edge, at = (real - e, imaginary - f, weight - h, e, f, h), 3 * (cells[p] >> 1)
            add_several(sums, at, 1 - y - z + y * z, edge)
            add_several(sums, at + row, y - y * z, edge)
            add_several(sums, at + row * (2 * reach + 1), z - y * z, edge)
            add_several(sums, at + row * (2 * reach + 2), y * z, edge)


@kernel
def add_turned_sums(sums: Floats, reach: int, r: Floats, out: Floats) -> None:
    """Add a cube of complete (..., 3) sums, turned by the rotation r, to another."""
    side, row = 2 * reach + 1, reach + 1
    for cell in range(side * side * row):
        a, b, c = cell % row, cell // row % side - reach, cell // (row * side) - reach
        if a * a + b * b + c * c >= (reach - 0.01) * (reach - 0.01):
            continue
        x = r[0] * a + r[1] * b + r[2] * c
        sign = math.copysign(1, x)
        y = sign * (r[3] * a + r[4] * b + r[5] * c) + reach
        z = sign * (r[6] * a + r[7] * b + r[8] * c) + reach
        if not (abs(x) < reach and 0 <= y < 2 * reach and 0 <= z < 2 * reach):
            continue
        for corner in range(8):
            u, v, w = (
                int(sign * x) + (corner & 1),
                int(y) + (corner >> 1 & 1),
                int(z) + (corner >> 2),
            )
            share = (1 - abs(sign * x - u)) * (1 - abs(y - v)) * (1 - abs(z - w))
            own = after(sums, 3 * ((w * side + v) * row + u))
            add_several(out, 3 * cell, share, (own[0], sign * own[1], own[2]))
