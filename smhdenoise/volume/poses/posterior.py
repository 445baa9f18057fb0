"""From candidate poses to each image's posterior, by Gauss-Newton steps and Laplace's method."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array, real_view
from smhdenoise.volume.grid import checked, single
from smhdenoise.volume.model import KEPT, Observations, Poses, Prior, Volume

#: A pose with less than this share of its image's probability is dropped.
NEGLIGIBLE = 0.01
#: A turn is damped as by a prior of this deviation, and is never longer than the other; radians.
TURN_DEVIATION, LONGEST_TURN = 0.25, 0.15
#: The longest step of a shift, as a share of the box.
LONGEST_MOVE = 0.03
#: Two poses nearer than this, in radians and as a share of the box, are one.
SAME_TURN, SAME_SHIFT = 0.1, 0.025
LEAST_AMPLITUDE = 0.1
#: The poses of an image are weighted by their likelihood to this power. The volume has errors, and
#: real ice is not Gaussian, so the plain likelihood is too sure of which peak is the true one.
TEMPER = 0.35


@dataclass(frozen=True)
class PosePosterior:
    """What is known of n images.

    poses : (n, KEPT), the likeliest first. One with the weight 0 is only a filler.
    evidence : (n,) the log-likelihood, with the pose integrated out, over that of noise alone.
    resolved : (n, 2 + modes) the share of the prior variance that the image has removed, of the
        shift, of the amplitude and of each coordinate.
    misfit : (n,) the logarithm of the power that the likeliest pose leaves, over that of the noise.
    """

    poses: Poses
    evidence: Array
    resolved: Array
    misfit: Array

    @property
    def best(self) -> Poses:
        return self.poses[:, 0]

    def __getitem__(self, rows: Array | slice) -> "PosePosterior":
        return PosePosterior(*(getattr(self, f.name)[rows] for f in fields(self)))


def polish(
    volume: Volume, images: Observations, candidates: Poses, prior: Prior, steps: list[int]
) -> PosePosterior:
    """Climb from each of the (n, c) candidates whose weight is not 0.

    steps : for each step, how many of the band's frequencies it uses. Candidates that fall far
        behind their image's best are dropped on the way.
    """
    n, width = candidates.weights.shape
    rotations, shifts = candidates.rotations.copy(), candidates.shifts.copy()
    linear: Array = np.zeros((n, width, 1 + len(volume.modes)), np.float32)
    resolved: Array = np.zeros((n, width, 2 + len(volume.modes)))
    misfit: Array = np.zeros((n, width))
    alive = candidates.weights > 0
    group = prior.group.astype(np.float32)
    for remaining, count in zip(range(len(steps) - 1, -1, -1), steps, strict=True):
        at = np.nonzero(alive)
        evidence = np.full((n, width), -np.inf)
        some = images.take(at[0], count)
        rotations[at], shifts[at], linear[at], evidence[at], resolved[at], misfit[at] = _step(
            volume, some, rotations[at], shifts[at], prior
        )
        order = np.argsort(-evidence, axis=1, kind="stable")
        rows = np.arange(n)[:, None]
        rotations, shifts, linear, evidence, resolved, misfit = (
            v[rows, order] for v in (rotations, shifts, linear, evidence, resolved, misfit)
        )
        best = evidence[:, :1]
        margin = -np.log(NEGLIGIBLE) / TEMPER + remaining * (2 + 0.02 * np.abs(best))
        alive = (evidence >= best - margin) & distinct(
            rotations, shifts, SAME_TURN, SAME_SHIFT, group
        )
        alive &= np.cumsum(alive, axis=1) <= KEPT * (1 + remaining)
    weights = np.where(alive, np.exp(evidence - best), 0)
    total = weights.sum(axis=1, keepdims=True)
    weights **= TEMPER
    weights /= weights.sum(axis=1, keepdims=True)
    poses = Poses(rotations, shifts, linear[..., 0], linear[..., 1:], single(weights))
    order = np.argsort(~alive, axis=1, kind="stable")[:, np.minimum(np.arange(KEPT), width - 1)]
    poses = poses[rows, order]
    poses = replace(poses, weights=poses.weights * (np.arange(KEPT) < width))
    return PosePosterior(poses, (best + np.log(total))[:, 0], resolved[:, 0], misfit[:, 0])


def distinct(rotations: Array, shifts: Array, turn: float, move: float, group: Array) -> Array:
    """(n, c) mask of the poses that are not within this turn and move of one before them."""
    flat = rotations.reshape(*rotations.shape[:2], 9)
    near = np.zeros((*flat.shape[:2], flat.shape[1]), bool)
    for member in group:
        copies = (rotations.reshape(-1, 3) @ member).reshape(flat.shape)
        near |= flat @ copies.swapaxes(1, 2) > 1 + 2 * np.cos(turn)
    places = shifts[..., 0] + 1j * shifts[..., 1]
    near &= np.abs(places[:, :, None] - places[:, None]) < move
    return np.tril(near, -1).sum(axis=2) == 0


def _step(
    volume: Volume, images: Observations, rotations: Array, shifts: Array, prior: Prior
) -> tuple[Array, ...]:
    """One step for each image, in which its model is linear in all unknowns.

    Returns the rotations, the shifts, the amplitudes beside the coordinates, and the other three
    members of a `PosePosterior`.
    """
    from smhdenoise.volume import kernels  # see `Grid.slices`

    grid, count, size = volume.grid, images.data.shape[1], kernels.POSE_COLUMNS + len(volume.modes)
    data = images.data * grid.band.ramps(-shifts, count) if shifts.any() else images.data
    products = kernels.products(
        volume.spectrum,
        volume.mode_spectra,
        min(count, len(volume.mode_grid.band)),
        checked(rotations),
        grid.plane(count),
        real_view(data),
        single(images.gains),
    )
    # The unknowns are in units of their priors' deviations, and counted from their priors' means.
    deviations = np.array([prior.amplitude, *[TURN_DEVIATION] * 3, *[prior.shift] * 2])
    scale, mean = np.ones((len(data), size)), np.zeros((len(data), size))
    energy, match = products[:, 0, 0], products[:, 0, -1]
    amplitude = 1 + (match - energy) / (energy + prior.amplitude**-2)
    scale[:, 1:6] = np.maximum(amplitude, LEAST_AMPLITUDE)[:, None]
    scale[:, 4:6] *= 2 * np.pi / grid.step
    mean[:, 0], mean[:, 4:6] = 1, -shifts * scale[:, 4:6]
    scale[:, :6] *= deviations
    gram, with_data = products[:, :-1, :-1], products[:, :-1, -1]
    pull = with_data - np.vecdot(gram, mean[:, None])
    curvature = gram * scale[:, :, None] * scale[:, None] + np.eye(size)
    covariance = np.linalg.inv(curvature)
    solution = np.vecdot(covariance, (pull * scale)[:, None])
    values = mean + solution * scale
    fit = np.vecdot(values, with_data) - np.vecdot(values, np.vecdot(gram, values[:, None])) / 2

    turn = solution[:, 1:4] * TURN_DEVIATION
    turn *= LONGEST_TURN / np.maximum(np.linalg.norm(turn, axis=1, keepdims=True), LONGEST_TURN)
    move = np.clip(solution[:, 4:6] * prior.shift - shifts, -LONGEST_MOVE, LONGEST_MOVE)
    # A turn's prior is really uniform over all rotations, whose volume is 8π² without symmetry.
    uniform = 1.5 * np.log(2 * np.pi * TURN_DEVIATION**2) - np.log(8 * np.pi**2 / len(prior.group))
    penalty = np.vecdot(solution, solution) + np.linalg.slogdet(curvature)[1]
    left = 1 - np.diagonal(covariance, axis1=1, axis2=2)
    return (
        Rotation.from_rotvec(turn).as_matrix() @ rotations,
        shifts + move,
        np.column_stack([np.maximum(values[:, 0], LEAST_AMPLITUDE), values[:, 6:]]),
        fit - penalty / 2 + uniform,
        np.column_stack([left[:, 4:6].mean(axis=1), left[:, 0], left[:, 6:]]),
        np.log(np.maximum(products[:, -1, -1] - 2 * fit, 1e-6) / (2 * count)),
    )
