"""Gauss-Newton steps on candidate poses, and the choice among them.

candidates : (n, each, fields) float64, for each of n images. The fields start at the indices
    below. After AMPLITUDE come the coordinate of each mode, and then the shares of their prior
    variance that the image has removed: of the shift, of the amplitude and of each coordinate.
"""

import math

from smhdenoise.kernels.jit import (
    Double1,
    Double2,
    Double3,
    Out,
    helper,
    kernel,
)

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
