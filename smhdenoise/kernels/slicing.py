"""Central slices of a 3-D spectrum by linear interpolation, and their adjoint.

A spectrum is (2r + 1, 2r + 1, r + 1) complex64: the half x ≥ 0 of a cube centred on frequency 0,
where r is its reach. The kernels see it as one row of cells.

plane : (3, padded count) the ky and the kx of each point of a slice, in steps of that cube; and 1
    where the modes reach the point. No rotation can lead outside the cube.
cells, within : where `locate` puts its results.
"""

import math
from typing import Any

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.caching import per_thread
from smhdenoise.kernels.jit import (
    Complex2,
    Float2,
    Float3,
    Long1,
    Out,
    helper,
    kernel,
    unsigned_range,
)
from smhdenoise.kernels.lanes import (
    LANES,
    Lanes,
    add_to_rows,
    cos_and_sin,
    floor,
    gather_two,
    larger,
    load,
    padded,
    plus_rows,
    prefetch,
    spread,
    store,
    where_above,
    workspace,
)

#: The rows of `within`. The first three say where in its cell a point lies along x, y and z. Then
#: comes −1 if its conjugate stands for it, and else 1; and then the cell's three indices.
SIGN, CORNER = 3, 4
#: All slices are taken through so many points before any goes on. Those lie on a ring, so their
#: cells lie on a thin shell, which stays in the cache where the whole cube would not.
RING = 32 * LANES
#: The cells of a point are fetched from memory this many points before it is inserted.
AHEAD = 16


def located(count: int) -> tuple[Array, Array]:
    """`cells` and `within`, for so many points."""
    return np.empty(padded(count), np.int64), workspace(CORNER + 3, padded(count))


@per_thread
def work_arrays(count: int) -> tuple[Array, Array, Array]:
    """The last arguments of `add_slices` and `insert`."""
    return *located(count), workspace(2, padded(count))


@helper
def locate(
    rotation: Any, plane: Float2, low: int, high: int, reach: int, cells: Long1, within: Float2
) -> None:
    """Find the cells of the slice's points from `low` to the padded `high`.

    rotation : its first two rows, as six numbers.
    """
    for first in range(low, high, LANES):
        ky, kx, sign = load(plane, (0, first)), load(plane, (1, first)), spread(1)
        for axis in range(3):
            place = rotation[axis] * kx + rotation[3 + axis] * ky
            if not axis:
                sign = where_above(spread(0), place, spread(-1), sign)
            middle = reach if axis else 0
            place, last = larger(sign * place + middle, spread(0)), spread(middle + reach - 0.01)
            place = where_above(place, last, last, place)
            store(within, (axis, first), place - floor(place))
            store(within, (CORNER + axis, first), floor(place))
        store(within, (SIGN, first), sign)
    for p in unsigned_range(low, padded(high)):
        row = int(within[CORNER + 2, p]) * (2 * reach + 1) + int(within[CORNER + 1, p])
        cells[p] = row * (reach + 1) + int(within[CORNER, p])


@helper
def _interpolated(a: Any, b: Any, c: Any, d: Any, u: Lanes, v: Lanes, w: Lanes) -> Any:
    """The value and its three slopes, from both ends of the cell's four edges along x."""
    da, db, dc, dd = a[1] - a[0], b[1] - b[0], c[1] - c[0], d[1] - d[0]
    e, f, g, h = a[0] + u * da, b[0] + u * db, c[0] + u * dc, d[0] + u * dd
    low, high = e + v * (f - e), g + v * (h - g)
    near, far = da + v * (db - da), dc + v * (dd - dc)
    return low + w * (high - low), near + w * (far - near), f - e + w * (h - g - f + e), high - low


@helper
def sample(spectra: Complex2, k: int, reach: int, cells: Long1, within: Float2, first: int) -> Any:
    """Spectrum k at the located points from `first` on: the real part with its slopes along x, y
    and z, and the same of the imaginary part."""
    row = reach + 1
    a, b = gather_two(spectra, k, cells, first, 0), gather_two(spectra, k, cells, first, row)
    c = gather_two(spectra, k, cells, first, row * (2 * reach + 1))
    d = gather_two(spectra, k, cells, first, row * (2 * reach + 2))
    u, v, w = load(within, (0, first)), load(within, (1, first)), load(within, (2, first))
    real, x, y, z = _interpolated((a[0], a[2]), (b[0], b[2]), (c[0], c[2]), (d[0], d[2]), u, v, w)
    other, e, f, g = _interpolated((a[1], a[3]), (b[1], b[3]), (c[1], c[3]), (d[1], d[3]), u, v, w)
    # Conjugation negates the imaginary part, and going to the opposite point negates the slopes.
    sign = load(within, (SIGN, first))
    return (real, sign * x, sign * y, sign * z), (sign * other, e, f, g)


@helper
def moved(real: Lanes, imaginary: Lanes, plane: Float2, first: int, y: float, x: float) -> Any:
    """The points from `first` on, moved by a shift that is given in periods of the cube."""
    cos, sin = cos_and_sin(load(plane, (0, first)) * y + load(plane, (1, first)) * x)
    return real * cos + imaginary * sin, imaginary * cos - real * sin


@helper
def first_rows(matrices: Float3, k: int) -> Any:
    """The first two rows of matrix k, as `locate` takes them."""
    m = matrices
    return m[k, 0, 0], m[k, 0, 1], m[k, 0, 2], m[k, 1, 0], m[k, 1, 1], m[k, 1, 2]


@kernel
def add_slices(
    spectra: Complex2,
    reach: int,
    plane: Float2,
    count: int,
    rotations: Float3,
    shifts: Float2,
    factors: Float2,
    rows: Long1,
    out: Out[Complex2],
    cells: Out[Long1],
    within: Out[Float2],
    values: Out[Float2],
) -> None:
    """Add n slices to the first `count` columns of these rows. Each is of a combination of the
    spectra with its (n, len(spectra)) factors, and is moved by its shift.

    values : (2, padded count) to work in.
    """
    for low in range(0, count, RING):
        high = min(low + RING, count)
        for k in range(len(rows)):
            locate(first_rows(rotations, k), plane, low, high, reach, cells, within)
            row, y, x = rows[k], shifts[k, 0], shifts[k, 1]
            for first in range(low, high, LANES):
                u = v = spread(0)
                for which in range(len(spectra)):
                    real, imaginary = sample(spectra, which, reach, cells, within, first)
                    u, v = u + factors[k, which] * real[0], v + factors[k, which] * imaginary[0]
                if y != 0 or x != 0:
                    u, v = moved(u, v, plane, first, y, x)
                store(values, (0, first), u)
                store(values, (1, first), v)
            for p in unsigned_range(low, high):
                out[row, p] += complex(values[0, p], values[1, p])


@kernel
def insert(
    reach: int,
    plane: Float2,
    rotations: Float3,
    shifts: Float2,
    factors: Float2,
    rows: Long1,
    data: Complex2,
    gains: Float2,
    models: Complex2,
    sums: Out[Float2],
    cells: Out[Long1],
    within: Out[Float2],
    values: Out[Float2],
) -> None:
    """The adjoint of slicing. With (n, 2) factors a and b, add to the (cells, 3) sums the complex
    values gain·(a·image − gain·model) and the weights b·gain².

    data, gains : (..., count), of which these rows are moved by minus the shifts.
    models : (n, count), or (0, count) for none. values : (2, padded count) to work in.
    """
    assert sums.shape[1] == 3
    count, one = models.shape[1], np.float32(1)
    for low in range(0, count, RING):
        high = min(low + RING, count)
        for k in range(len(rows)):
            locate(first_rows(rotations, k), plane, low, high, reach, cells, within)
            row, a, b = rows[k], factors[k, 0], factors[k, 1]
            for p in unsigned_range(low, high):
                values[0, p], values[1, p] = data[row, p].real, data[row, p].imag
            for first in range(low, high, LANES):
                u, v = load(values, (0, first)), load(values, (1, first))
                u, v = moved(u, v, plane, first, -shifts[k, 0], -shifts[k, 1])
                store(values, (0, first), u)
                store(values, (1, first), v)
            for p in unsigned_range(low, high):
                gain, x, y, z = gains[row, p], within[0, p], within[1, p], within[2, p]
                model = models[k, p] if len(models) else np.complex64(0)
                real = gain * (a * values[0, p] - gain * model.real)
                imaginary = gain * (a * values[1, p] - gain * model.imag) * within[SIGN, p]
                weight, near = b * gain * gain, one - x
                ends = (
                    near * real,
                    near * imaginary,
                    near * weight,
                    x * real,
                    x * imaginary,
                    x * weight,
                )
                coming = cells[min(p + AHEAD, high - 1)]
                for edge in range(4):  # those of the cell along x
                    share = (y if edge & 1 else one - y) * (z if edge >> 1 else one - z)
                    offset = ((edge & 1) + (edge >> 1) * (2 * reach + 1)) * (reach + 1)
                    prefetch(sums, (coming + offset, 1))
                    add_to_rows(sums, cells[p] + offset, share, ends)


@kernel
def add_turned_sums(reach: int, sums: Float2, r: Float2, planes: Long1, out: Out[Float2]) -> None:
    """Add a cube of complete (cells, 3) sums, turned by the rotation r, to another: to those
    of its planes that are so many steps along z from its middle."""
    assert sums.shape[1] == out.shape[1] == 3
    zero, one, side, row = np.float32(0), np.float32(1), 2 * reach + 1, reach + 1
    level = abs(r[2, 2]) == 1  # the planes stay level, and nothing lies between two of them
    for c in planes:
        for b in range(-reach, reach + 1):
            room = (reach - 0.01) * (reach - 0.01) - b * b - c * c
            first = ((c + reach) * side + b + reach) * row
            for a in range(int(math.sqrt(room)) + 1 if room > 0 else 0):
                x = r[0, 0] * a + r[0, 1] * b + r[0, 2] * c
                sign = math.copysign(1, x)
                y = sign * (r[1, 0] * a + r[1, 1] * b + r[1, 2] * c) + reach
                z = sign * (r[2, 2] * c + (0 if level else r[2, 0] * a + r[2, 1] * b)) + reach
                x = abs(x)
                if not (x < reach and 0 <= y < 2 * reach and 0 <= z < 2 * reach):
                    continue
                corner = (int(z) * side + int(y)) * row + int(x)
                u, v, w = np.float32(x - int(x)), np.float32(y - int(y)), np.float32(z - int(z))
                ends = zero, zero, zero, zero, zero, zero
                for edge in range(4):  # those of the cell along x
                    if edge == 2 and level:
                        break
                    share = (v if edge & 1 else one - v) * (w if edge >> 1 else one - w)
                    offset = ((edge & 1) + (edge >> 1) * side) * row
                    ends = plus_rows(sums, corner + offset, share, ends)
                cell = np.uint64(first + a)
                out[cell, 0] += ends[0] + u * (ends[3] - ends[0])
                out[cell, 1] += np.float32(sign) * (ends[1] + u * (ends[4] - ends[1]))
                out[cell, 2] += ends[2] + u * (ends[5] - ends[2])
