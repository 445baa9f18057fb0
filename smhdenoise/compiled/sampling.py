"""Linear interpolation of a 3-D spectrum on a central plane, for LANES points at a time.

A spectrum is (2r + 1, 2r + 1, r + 1) complex64, the half x ≥ 0 of a cube centred on frequency 0,
where r is its reach. `plane` is (3, size) for a multiple of LANES: the ky and the kx of each point
in steps of that cube, and 1 where the modes reach it. No rotation can lead outside the cube.
"""

from typing import Any

from smhdenoise.compiled.kinds import Floats, Longs, Pairs, helper
from smhdenoise.compiled.lanes import (
    LANES,
    Lanes,
    after,
    cos_and_sin,
    floor,
    gather_fours,
    larger,
    load,
    spread,
    store,
    where_above,
)


@helper
def locate(
    rotation: Floats, plane: Floats, size: int, count: int, reach: int, cells: Longs, within: Floats
) -> None:
    """The cell of each of the first points in the flattened cube, counted in pairs of numbers.

    within : (7, size). Where in its cell each lies along x, y and z; −1 if its conjugate stands for
        it, and else 1; and the cell's three indices.
    """
    for group in range((count + LANES - 1) // LANES):
        at, sign = group * LANES, spread(1)
        ky, kx = load(plane, at), load(plane, size + at)
        for axis in range(3):
            place = rotation[axis] * kx + rotation[3 + axis] * ky
            if not axis:
                sign = where_above(spread(0), place, spread(-1), sign)
            middle = reach if axis else 0
            place, last = larger(sign * place + middle, spread(0)), spread(middle + reach - 0.01)
            place = where_above(place, last, last, place)
            store(within, axis * size + at, place - floor(place))
            store(within, (4 + axis) * size + at, floor(place))
        store(within, 3 * size + at, sign)
    for p in range((count + LANES - 1) & -LANES):
        row = int(within[6 * size + p]) * (2 * reach + 1) + int(within[5 * size + p])
        cells[p] = 2 * (row * (reach + 1) + int(within[4 * size + p]))


@helper
def _part(a: Any, b: Any, c: Any, d: Any, u: Lanes, v: Lanes, w: Lanes) -> Any:
    """The value and its three slopes, from both ends of the cell's four edges along x."""
    da, db, dc, dd = a[1] - a[0], b[1] - b[0], c[1] - c[0], d[1] - d[0]
    e, f, g, h = a[0] + u * da, b[0] + u * db, c[0] + u * dc, d[0] + u * dd
    low, high = e + v * (f - e), g + v * (h - g)
    near, far = da + v * (db - da), dc + v * (dd - dc)
    return low + w * (high - low), near + w * (far - near), f - e + w * (h - g - f + e), high - low


@helper
def sample(spectrum: Pairs, reach: int, cells: Longs, within: Floats, size: int, at: int) -> Any:
    """The real part of the located points from `at` on, with its slopes along x, y and z; and the
    same of the imaginary part."""
    own, row = after(cells, at), 2 * (reach + 1)
    a, b = gather_fours(spectrum, own, 0), gather_fours(spectrum, own, row)
    c = gather_fours(spectrum, own, row * (2 * reach + 1))
    d = gather_fours(spectrum, own, row * (2 * reach + 2))
    u, v, w = load(within, at), load(within, size + at), load(within, 2 * size + at)
    real, x, y, z = _part((a[0], a[2]), (b[0], b[2]), (c[0], c[2]), (d[0], d[2]), u, v, w)
    other, e, f, g = _part((a[1], a[3]), (b[1], b[3]), (c[1], c[3]), (d[1], d[3]), u, v, w)
    # Conjugation turns the imaginary part round, and the flip turns the slopes round.
    sign = load(within, 3 * size + at)
    return (real, sign * x, sign * y, sign * z), (sign * other, e, f, g)


@helper
def moved(
    real: Lanes, imaginary: Lanes, plane: Floats, size: int, at: int, y: float, x: float
) -> Any:
    """The points from `at` on, moved by a shift that is given in sides of the cube's period."""
    cos, sin = cos_and_sin(load(plane, at) * y + load(plane, size + at) * x)
    return real * cos + imaginary * sin, imaginary * cos - real * sin
