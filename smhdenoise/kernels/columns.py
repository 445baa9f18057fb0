"""The columns of the linear model of an image near a candidate pose: their inner products, and
back-projections of their combinations. The candidates are those of `posing`."""

from typing import Any

import numpy as np

from smhdenoise.kernels.jit import (
    Complex2,
    Double1,
    Double2,
    Double3,
    Double4,
    Float1,
    Float2,
    Float3,
    Long1,
    Out,
    helper,
    kernel,
    unsigned_range,
)
from smhdenoise.kernels.lanes import LANES, load, spread, store
from smhdenoise.kernels.posing import ALIVE, AMPLITUDE, POSE_UNKNOWNS, SHIFT
from smhdenoise.kernels.slicing import RING, SIGN, locate, moved, sample


@helper
def _with_modes(
    mean: Any,
    modes: Complex2,
    used: int,
    reach: int,
    cells: Long1,
    within: Float2,
    first: int,
    pose: Double1,
    plane: Float2,
    image: Float2,
    columns: Float3,
) -> Any:
    """Fill the modes' columns at the points from `first` on; with 0 beyond the first `used`.

    mean : the volume's `sample` there. Returns its real and its imaginary value, and then the same
    sample of the molecule at the pose's own coordinates, which is what turns and moves.
    """
    (u, ux, uy, uz), (v, vx, vy, vz) = mean
    real, imaginary, inside = u, v, load(plane, (2, first))
    for j in range(len(columns) - POSE_UNKNOWNS - 1):
        p = q = spread(0)
        if j < used:
            (p, px, py, pz), (q, qx, qy, qz) = sample(modes, j, reach, cells, within, first)
            z = inside * (pose[AMPLITUDE + 1 + j] / pose[AMPLITUDE])
            u, ux, uy, uz = u + z * p, ux + z * px, uy + z * py, uz + z * pz
            v, vx, vy, vz = v + z * q, vx + z * qx, vy + z * qy, vz + z * qz
        gain = load(image, (2, first)) * inside
        store(columns, (POSE_UNKNOWNS + j, 0, 0), gain * p)
        store(columns, (POSE_UNKNOWNS + j, 1, 0), gain * q)
    return real, imaginary, (u, ux, uy, uz), (v, vx, vy, vz)


@helper
def _fill_columns(
    own: Any, pose: Double1, plane: Float2, first: int, step: float, image: Float2, columns: Float3
) -> None:
    """The other columns of `products`. own : from `_with_modes`."""
    mean_real, mean_imaginary, real, imaginary = own
    ky, kx = load(plane, (0, first)), load(plane, (1, first))
    u, v, g = load(image, (0, first)), load(image, (1, first)), load(image, (2, first))
    u, v = moved(u, v, plane, first, -pose[SHIFT] / step, -pose[SHIFT + 1] / step)
    for part in range(2):
        _, x, y, z = imaginary if part else real
        shifted = 0 - g * real[0] if part else g * imaginary[0]
        along_x = pose[0] * x + pose[1] * y + pose[2] * z
        along_y = pose[3] * x + pose[4] * y + pose[5] * z
        across = g * (pose[6] * x + pose[7] * y + pose[8] * z)
        store(columns, (0, part, 0), g * (mean_imaginary if part else mean_real))
        store(columns, (1, part, 0), 0 - ky * across)
        store(columns, (2, part, 0), kx * across)
        store(columns, (3, part, 0), g * (ky * along_x - kx * along_y))
        store(columns, (4, part, 0), ky * shifted)
        store(columns, (5, part, 0), kx * shifted)
        store(columns, (len(columns) - 1, part, 0), v if part else u)


@kernel
def products(
    spectrum: Complex2,
    reach: int,
    modes: Complex2,
    mode_reach: int,
    mode_count: int,
    plane: Float2,
    count: int,
    step: float,
    data: Complex2,
    gains: Float2,
    candidates: Double3,
    out: Out[Double4],
    cells: Out[Long1],
    within: Out[Float2],
    mode_cells: Out[Long1],
    mode_within: Out[Float2],
    image: Out[Float2],
    columns: Out[Float3],
    sums: Out[Float3],
) -> None:
    """Into (n, each, c, c), for the live candidates: the inner products that a step needs.

    The c columns are the slice; the derivatives at the pose's coordinates for turns about the
    image's x, y and z in radians, and for shifts along y and x in radians per step of the cube; the
    slice of each mode; all these times the gain; and last the centred image.
    spectrum, modes : (1, cells) and (n_modes, cells), as in `slicing`.
    data, gains : (n, ...) of which the first `count` points are used, and `mode_count` for modes.
    image, columns, sums : (3, padded count), (c, 2, LANES) and (c, c, LANES), to work in.
    """
    assert columns.shape[1:] == (2, LANES) and sums.shape[2] == LANES
    c = len(columns)
    for low in range(0, count, RING):
        high = min(low + RING, count)
        for i in range(len(candidates)):
            for p in unsigned_range(low, high):
                image[0, p], image[1, p], image[2, p] = (
                    data[i, p].real,
                    data[i, p].imag,
                    gains[i, p],
                )
            for k in range(candidates.shape[1]):
                pose = candidates[i, k]
                if not pose[ALIVE]:
                    continue
                r = pose[0], pose[1], pose[2], pose[3], pose[4], pose[5]
                locate(r, plane, low, high, reach, cells, within)
                if len(modes) and low < mode_count:
                    locate(r, plane, low, high, mode_reach, mode_cells, mode_within)
                for a in range(c):
                    for b in range(a + 1):
                        store(sums, (a, b, 0), spread(0))
                for first in range(low, high, LANES):
                    own = sample(spectrum, 0, reach, cells, within, first)
                    used = len(modes) if first < mode_count else 0
                    own = _with_modes(
                        own,
                        modes,
                        used,
                        mode_reach,
                        mode_cells,
                        mode_within,
                        first,
                        pose,
                        plane,
                        image,
                        columns,
                    )
                    _fill_columns(own, pose, plane, first, step, image, columns)
                    for a in range(c):
                        u, v = load(columns, (a, 0, 0)), load(columns, (a, 1, 0))
                        for b in range(a + 1):
                            added = u * load(columns, (b, 0, 0)) + v * load(columns, (b, 1, 0))
                            store(sums, (a, b, 0), load(sums, (a, b, 0)) + added)
                for a in range(c):
                    for b in range(a + 1):
                        product = np.float32(0)
                        for lane in range(LANES):
                            product += sums[a, b, lane]
                        total = product + (out[i, k, a, b] if low else 0.0)
                        out[i, k, a, b] = out[i, k, b, a] = total


@kernel
def insert_mixtures(
    spectrum: Complex2,
    reach: int,
    modes: Complex2,
    plane: Float2,
    count: int,
    step: float,
    data: Complex2,
    gains: Float2,
    candidates: Double2,
    rows: Long1,
    mixtures: Float3,
    weights: Float1,
    sums: Out[Float2],
    cells: Out[Long1],
    within: Out[Float2],
    image: Out[Float2],
    columns: Out[Float3],
    values: Out[Float2],
    point: Out[Float2],
) -> None:
    """Back-project several combinations of the columns of `products` at once, each times the gain.

    The modes have the volume's grid.
    candidates, rows, weights : (n, ...) for those rows of the data.
    mixtures : (n, k, c) the factors of the columns.
    sums : (cells, padded(2k + 1)) for k complex values, and last the weight times the squared gain.
    values, point : (2k + 1, LANES) and (1, padded(2k + 1)), to work in.
    """
    assert columns.shape[1:] == (2, LANES) and values.shape[1] == LANES
    last, one = len(values) - 1, np.float32(1)
    for i in range(len(candidates)):
        pose, row = candidates[i], rows[i]
        for p in range(count):
            image[0, p], image[1, p] = data[row, p].real, data[row, p].imag
            image[2, p] = gains[row, p]
        locate(
            (pose[0], pose[1], pose[2], pose[3], pose[4], pose[5]),
            plane,
            0,
            count,
            reach,
            cells,
            within,
        )
        for first in range(0, count, LANES):
            own = sample(spectrum, 0, reach, cells, within, first)
            own = _with_modes(
                own, modes, len(modes), reach, cells, within, first, pose, plane, image, columns
            )
            _fill_columns(own, pose, plane, first, step, image, columns)
            gain = load(image, (2, first))
            for k in range(mixtures.shape[1]):
                u = v = spread(0)
                for a in range(len(columns)):
                    u = u + mixtures[i, k, a] * load(columns, (a, 0, 0))
                    v = v + mixtures[i, k, a] * load(columns, (a, 1, 0))
                store(values, (2 * k, 0), gain * u)
                store(values, (2 * k + 1, 0), gain * v * load(within, (SIGN, first)))
            store(values, (last, 0), weights[i] * gain * gain)
            for p in range(first, min(first + LANES, count)):
                for k in range(len(values)):
                    point[0, k] = values[k, p - first]
                x, y, z = within[0, p], within[1, p], within[2, p]
                for corner in range(8):
                    share = (x if corner & 1 else one - x) * (y if corner & 2 else one - y)
                    share *= z if corner & 4 else one - z
                    edge = (corner >> 1 & 1) + (corner >> 2) * (2 * reach + 1)
                    cell = cells[p] + edge * (reach + 1) + (corner & 1)
                    for k in range(0, sums.shape[1], LANES):
                        store(sums, (cell, k), load(sums, (cell, k)) + share * load(point, (0, k)))
