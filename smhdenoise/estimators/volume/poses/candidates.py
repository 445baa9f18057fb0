"""The poses that compete for each image, in the form that `kernels.posing` works on."""

import math

import numpy as np

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array
from smhdenoise.caching import per_thread
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.grid import by_direction
from smhdenoise.estimators.volume.poses.step import Step
from smhdenoise.kernels import columns, posing, slicing
from smhdenoise.kernels.lanes import LANES, padded, workspace
from smhdenoise.kernels.posing import ALIVE, AMPLITUDE, EVIDENCE, LEFT, SHIFT
from smhdenoise.observations.observed import Observations


class Candidates:
    """From (n, c) poses, of which those of weight 0 are dead. evidence : (n, c) so far."""

    def __init__(self, poses: Poses, modes: int = 0, evidence: Array | float = 0.0) -> None:
        self._shape, self._modes = poses.weights.shape, modes
        self._rows = rows = np.zeros((*self._shape, AMPLITUDE + 3 + 2 * modes))
        rows[..., :SHIFT] = poses.rotations.reshape(*self._shape, 9)
        rows[..., SHIFT:ALIVE], rows[..., ALIVE] = poses.shifts, poses.weights > 0
        rows[..., EVIDENCE], rows[..., AMPLITUDE] = evidence, 1
        if modes and poses.coordinates.shape[-1] == modes:
            rows[..., AMPLITUDE + 1 : AMPLITUDE + 1 + modes] = poses.unit_coordinates

    def products(self, volume: Volume, images: Observations, count: int) -> Array:
        """Those of `kernels.columns.products`, at the first `count` frequencies."""
        grid, modes, (n, width) = volume.grid, self._modes, images.data.shape
        count = min(count, width)
        assert n == self._shape[0] and modes == len(volume.modes) and count <= len(grid.band)
        c, mode_count = posing.POSE_UNKNOWNS + modes + 1, min(count, len(volume.mode_grid.band))
        plane, out = grid.plane(count, mode_count), np.empty((*self._shape, c, c))
        mode_spectra = volume.mode_spectra.reshape(modes, math.prod(volume.mode_grid.shape))
        columns.products(
            *(volume.spectrum.reshape(1, -1), grid.reach),
            *(mode_spectra, volume.mode_grid.reach, mode_count),
            *(plane, count, grid.step, images.data, images.gains, self._rows, out),
            *_work_arrays(count, c),
        )
        return out

    def climb(self, volume: Volume, images: Observations, prior: Prior, count: int) -> None:
        """One Gauss-Newton step, and the evidence there by Laplace's method."""
        self.advance(self.step(volume, images, prior, count), prior)

    def step(self, volume: Volume, images: Observations, prior: Prior, count: int) -> Step:
        """That step, not yet taken."""
        products = self.products(volume, images, count)
        # A turn's prior is really uniform over all rotations, of volume 8π² without symmetry.
        uniform = 3 * np.log(2 * np.pi * posing.LONGEST_TURN**2) / 2
        uniform -= np.log(2 * (2 * np.pi) ** 2 / len(prior.group))
        c, rows = products.shape[2] - 1, self._rows.reshape(-1, self._rows.shape[2])
        vectors, matrices = np.empty((len(rows), 4, c)), np.empty((len(rows), c, c))
        step = Step(products.reshape(-1, c + 1, c + 1), vectors, matrices, rows[:, ALIVE] > 0)
        model = volume.grid.step, prior.amplitude, prior.shift, uniform
        posing.linearize(step.products, *model, rows, vectors, matrices)
        if volume.manifold:
            rows[step.alive, EVIDENCE] += step.confine(volume.manifold)
        return step

    def advance(self, step: Step, prior: Prior) -> None:
        rows, work = self._rows.reshape(-1, self._rows.shape[2]), np.empty(step.matrices.shape[1])
        posing.advance(step.products, step.vectors, step.matrices, prior.shift, rows, work)

    @property
    def evidence(self) -> Array:
        """(n, c), and −∞ for the dead."""
        return np.where(self._rows[..., ALIVE] > 0, self._rows[..., EVIDENCE], -np.inf)

    def insert(
        self, volume: Volume, images: Observations, mixtures: Array, weights: Array, sums: Array
    ) -> None:
        """Add to the sums of `kernels.columns.insert_mixtures`.

        weights : (n, c). mixtures : those of the candidates that have any, in their order.
        """
        grid, (rows, which), count = volume.grid, np.nonzero(weights), len(volume.grid.band)
        number, c = mixtures.shape[1:]
        assert volume.mode_grid == grid and images.data.shape == (self._shape[0], count)
        assert sums.shape == (np.prod(grid.shape), padded(2 * number + 1))
        assert len(mixtures) == len(rows) and c == posing.POSE_UNKNOWNS + self._modes + 1
        plane, order = grid.plane(count, count), by_direction(self._rows[rows, which, 6:9])
        rows, which = rows[order], which[order]
        columns.insert_mixtures(
            *(volume.spectrum.reshape(1, -1), grid.reach),
            volume.mode_spectra.reshape(self._modes, len(sums)),
            *(plane, count, grid.step, images.data, images.gains, self._rows[rows, which], rows),
            *(mixtures[order], weights[rows, which], sums, *slicing.located(count)),
            *(workspace(3, padded(count)), workspace(c, 2, LANES)),
            *(workspace(2 * number + 1, LANES), workspace(1, sums.shape[1])),
        )

    def prune(
        self, margin: float, share: float, most: int, turn: float, move: float, group: Array
    ) -> None:
        """Sort the live ones, and keep at most so many.

        One dies if it lacks more of the best's evidence than the margin plus a share of that
        evidence, or if it is within this turn and this move of a better one.
        """
        posing.prune(self._rows, margin, share, most, turn, move, group)

    def first(self, count: int) -> tuple[Poses, Array]:
        """(n, count) poses, of weight 1 where they are alive; and their evidence, or −∞."""
        rows = self._rows[:, np.minimum(np.arange(count), self._shape[1] - 1)]
        alive = (rows[..., ALIVE] > 0) & (np.arange(count) < self._shape[1])
        parts = (
            rows[..., :SHIFT].reshape(-1, count, 3, 3),
            rows[..., SHIFT:ALIVE],
            rows[..., AMPLITUDE],
            rows[..., AMPLITUDE + 1 : AMPLITUDE + 1 + self._modes],
            alive,
        )
        poses = Poses(*(part.astype(np.float32) for part in parts))
        return poses, np.where(alive, rows[..., EVIDENCE], -np.inf)

    def fit_of_first(self) -> tuple[Array, Array]:
        """For each image's first candidate, `Fits.resolved` and the energy that it leaves."""
        first = self._rows[:, 0].copy()
        return first[:, AMPLITUDE + 1 + self._modes :], first[:, LEFT]


@per_thread
def _work_arrays(count: int, c: int) -> tuple[Array, ...]:
    """The last arguments of `kernels.columns.products`."""
    own = workspace(3, padded(count)), workspace(c, 2, LANES), workspace(c, c, LANES)
    return *slicing.located(count), *slicing.located(count), *own
