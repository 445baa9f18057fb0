"""Gauss-Newton steps on candidate poses, and the choice among them.

candidates : (n, each, fields) float64, for each of n images. The fields start at the indices
    below. After AMPLITUDE come the coordinate of each mode, and then the shares of their prior
    variance that the image has removed: of the shift, of the amplitude and of each coordinate.
"""

import math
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
)
from smhdenoise.kernels.lanes import LANES, load, spread, store
from smhdenoise.kernels.slicing import SIGN, locate, moved, sample

#: The rotation's nine entries come first, by rows. LEFT is the energy that the pose leaves.
SHIFT, ALIVE, EVIDENCE, LEFT, AMPLITUDE = 9, 11, 12, 13, 14
#: The unknowns before the modes' coordinates: the amplitude, three turns and two shifts.
POSE_UNKNOWNS = 6
#: In radians. A step's turn is damped as by a prior of this deviation, and is never longer.
LONGEST_TURN = 0.2
#: As a share of the box: the longest step of a shift, over which a slice is still nearly linear.
LONGEST_MOVE = 0.03
#: An amplitude is kept above this, since turns and shifts are in proportion to it.
LEAST_AMPLITUDE = 0.1


@helper
def with_modes(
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
def fill_columns(
    own: Any, pose: Double1, plane: Float2, first: int, step: float, image: Float2, columns: Float3
) -> None:
    """The other columns of `products`. own : from `with_modes`."""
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
    for i in range(len(candidates)):
        for p in range(count):
            image[0, p], image[1, p], image[2, p] = data[i, p].real, data[i, p].imag, gains[i, p]
        for k in range(candidates.shape[1]):
            pose = candidates[i, k]
            if not pose[ALIVE]:
                continue
            r = pose[0], pose[1], pose[2], pose[3], pose[4], pose[5]
            locate(r, plane, reach, cells, within)
            if len(modes):
                locate(r, plane, mode_reach, mode_cells, mode_within)
            for a in range(c):
                for b in range(a + 1):
                    store(sums, (a, b, 0), spread(0))
            for first in range(0, count, LANES):
                own = sample(spectrum, 0, reach, cells, within, first)
                used = len(modes) if first < mode_count else 0
                own = with_modes(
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
                fill_columns(own, pose, plane, first, step, image, columns)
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
                    out[i, k, a, b] = out[i, k, b, a] = product


@helper
def _invert(matrix: Double2) -> float:
    """Gauss and Jordan's, in place, for the identity plus a Gram matrix. Returns log det."""
    size, logarithm = len(matrix), 0.0
    for p in range(size):
        pivot = max(matrix[p, p], 1.0)  # only rounding could take it lower
        logarithm, matrix[p, p] = logarithm + math.log(pivot), 1
        for j in range(size):
            matrix[p, j] /= pivot
        for i in range(size):
            if i != p:
                factor, matrix[i, p] = matrix[i, p], 0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[p, j]
    return logarithm


@helper
def _turn(pose: Double1, x: float, y: float, z: float) -> None:
    """Rodrigues' formula on each column of the rotation, for a turn in units of LONGEST_TURN."""
    norm = math.sqrt(x * x + y * y + z * z) + 1e-30
    x, y, z, angle = x / norm, y / norm, z / norm, min(norm, 1.0) * LONGEST_TURN
    cos, sin = math.cos(angle), math.sin(angle)
    for j in range(3):
        u, v, w = pose[j], pose[3 + j], pose[6 + j]
        along = (x * u + y * v + z * w) * (1 - cos)
        pose[j] = u * cos + (y * w - z * v) * sin + x * along
        pose[3 + j] = v * cos + (z * u - x * w) * sin + y * along
        pose[6 + j] = w * cos + (x * v - y * u) * sin + z * along


@kernel
def linearize(
    all_products: Double3,
    step: float,
    amplitude_spread: float,
    shift_spread: float,
    log_prior: float,
    candidates: Out[Double2],
    vectors: Out[Double3],
    matrices: Out[Double3],
) -> None:
    """The posterior of each live candidate's c unknowns, in which the model is taken to be linear,
    and its evidence by Laplace's method. The candidates of all images are in one row here.

    The unknowns are in units of their priors' deviations, and counted from their priors' means.
    log_prior : what is added to each evidence.
    vectors : (..., 4, c) those deviations, those means, the pull of the image, and the solution.
    matrices : (..., c, c) the covariance of the solution.
    """
    c = matrices.shape[1]
    for k in range(len(candidates)):
        pose, gram = candidates[k], all_products[k]  # row c has the products with the image
        if not pose[ALIVE]:
            continue
        scale, mean, pull, solution = vectors[k, 0], vectors[k, 1], vectors[k, 2], vectors[k, 3]
        amplitude = 1 + (gram[c, 0] - gram[0, 0]) / (gram[0, 0] + amplitude_spread**-2)
        amplitude, matrix = max(amplitude, LEAST_AMPLITUDE), matrices[k]
        for i in range(c):
            scale[i], mean[i] = amplitude * LONGEST_TURN if i < POSE_UNKNOWNS else 1.0, 0
        scale[0], mean[0], rate = amplitude_spread, 1, amplitude * 2 * math.pi / step
        scale[4] = scale[5] = rate * shift_spread
        mean[4], mean[5] = -rate * pose[SHIFT], -rate * pose[SHIFT + 1]
        evidence = log_prior
        for i in range(c):
            pull[i] = gram[c, i]
            for j in range(c):
                pull[i] -= gram[i, j] * mean[j]
                matrix[i, j] = gram[i, j] * scale[i] * scale[j] + (i == j)
            evidence += mean[i] * (gram[c, i] + pull[i]) / 2
            pull[i] *= scale[i]
        evidence -= _invert(matrix) / 2
        for i in range(c):
            solution[i] = 0
            for j in range(c):
                solution[i] += matrix[i, j] * pull[j]
            evidence += solution[i] * pull[i] / 2
        pose[EVIDENCE] = evidence


@kernel
def advance(
    all_products: Double3,
    vectors: Double3,
    matrices: Double3,
    shift_spread: float,
    candidates: Out[Double2],
    values: Out[Double1],
) -> None:
    """Take each live candidate to the solution of `linearize`. values : (c,) to work in."""
    c = len(values)
    resolved = AMPLITUDE + 1 + c - POSE_UNKNOWNS
    for k in range(len(candidates)):
        pose, gram, solution, matrix = candidates[k], all_products[k], vectors[k, 3], matrices[k]
        if not pose[ALIVE]:
            continue
        fit = 0.0
        for i in range(c):
            values[i] = vectors[k, 1, i] + solution[i] * vectors[k, 0, i]
            fit += values[i] * (gram[c, i] - gram[i, i] * values[i] / 2)
            for j in range(i):
                fit -= values[i] * gram[i, j] * values[j]
        pose[LEFT], pose[AMPLITUDE] = gram[c, c] - 2 * fit, max(values[0], LEAST_AMPLITUDE)
        pose[resolved], pose[resolved + 1] = 1 - (matrix[4, 4] + matrix[5, 5]) / 2, 1 - matrix[0, 0]
        for i in range(POSE_UNKNOWNS, c):
            pose[AMPLITUDE + 1 + i - POSE_UNKNOWNS] = values[i]
            pose[resolved + 2 + i - POSE_UNKNOWNS] = 1 - matrix[i, i]
        for i in range(2):
            move = solution[4 + i] * shift_spread - pose[SHIFT + i]
            pose[SHIFT + i] += min(max(move, -LONGEST_MOVE), LONGEST_MOVE)
        _turn(pose, solution[1], solution[2], solution[3])


@helper
def _near(poses: Double2, a: int, b: int, group: Double3, turn: float, move: float) -> bool:
    """Whether two poses are within this turn, in radians and under the symmetry, and this move."""
    y, x = poses[a, SHIFT] - poses[b, SHIFT], poses[a, SHIFT + 1] - poses[b, SHIFT + 1]
    highest = -3.0
    for member in range(len(group)):
        trace = 0.0
        for i in range(3):
            for j in range(3):
                for k in range(3):
                    trace += poses[a, 3 * i + j] * poses[b, 3 * i + k] * group[member, k, j]
        highest = max(highest, trace)
    return highest > 1 + 2 * math.cos(turn) and y * y + x * x < move * move


@kernel
def prune(
    candidates: Out[Double3],
    margin: float,
    share: float,
    most: int,
    turn: float,
    move: float,
    group: Double3,
) -> None:
    """Put each image's live candidates first, the likeliest first. See `Candidates.prune`."""
    n, each, fields = candidates.shape
    for image in range(n):
        poses, kept, least = candidates[image], 0, 0.0
        for _ in range(each):
            best = -1
            for k in range(kept, each):
                if poses[k, ALIVE] and (
                    best < 0
                    or math.isnan(poses[best, EVIDENCE])
                    or poses[k, EVIDENCE] > poses[best, EVIDENCE]
                ):
                    best = k
            if best < 0:
                break
            if not kept:
                least = poses[best, EVIDENCE] - margin - share * abs(poses[best, EVIDENCE])
            alive = kept < most and (kept == 0 or poses[best, EVIDENCE] >= least)
            for k in range(kept):
                alive = alive and not _near(poses, best, k, group, turn, move)
            poses[best, ALIVE] = alive
            if alive:
                for field in range(fields):
                    poses[best, field], poses[kept, field] = poses[kept, field], poses[best, field]
                kept += 1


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
        locate((pose[0], pose[1], pose[2], pose[3], pose[4], pose[5]), plane, reach, cells, within)
        for first in range(0, count, LANES):
            own = sample(spectrum, 0, reach, cells, within, first)
            own = with_modes(
                own, modes, len(modes), reach, cells, within, first, pose, plane, image, columns
            )
            fill_columns(own, pose, plane, first, step, image, columns)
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
