"""The poses that compete for each image, in the form that `compiled.posing` works on."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.compiled import posing
from smhdenoise.compiled.lanes import LANES, padded
from smhdenoise.compiled.posing import ALIVE, EVIDENCE, LINEAR, MISFIT, SHIFT
from smhdenoise.volume.model import Observations, Poses, Prior, Volume


class Candidates:
    """From (n, c) poses, of which those of weight 0 are dead. evidence : (n, c) so far."""

    def __init__(self, poses: Poses, modes: int = 0, evidence: Array | float = 0.0) -> None:
        self._shape, self._modes = poses.weights.shape, modes
        self._rows = rows = np.zeros((*self._shape, LINEAR + 3 + 2 * modes))
        rows[..., :SHIFT] = poses.rotations.reshape(*self._shape, 9)
        rows[..., SHIFT:ALIVE], rows[..., ALIVE] = poses.shifts, poses.weights > 0
        rows[..., EVIDENCE], rows[..., LINEAR] = evidence, 1

    def products(self, volume: Volume, images: Observations, count: int) -> Array:
        """Those of `compiled.posing.products`, at the first `count` frequencies."""
        grid, modes, (n, width) = volume.grid, self._modes, images.data.shape
        count = min(count, width)
        assert n == self._shape[0] and modes == len(volume.modes) and count <= len(grid.band)
        c, size = posing.POSE_COLUMNS + modes + 1, padded(count)
        reached = min(count, len(volume.mode_grid.band))
        cubes = volume.spectrum, grid.reach, volume.mode_spectra, modes, volume.mode_grid.reach
        plane = reached, grid.plane(count, reached), size, count, grid.step
        out = np.empty((*self._shape, c, c))
        spare = 2 * size, 14 * size, 3 * size + 9, (c + 2) * c * LANES
        data = images.data, images.gains, width
        posing.products(*cubes, *plane, *data, self._rows, *self._shape, out, *spare)
        return out

    def climb(self, volume: Volume, images: Observations, prior: Prior, count: int) -> None:
        """One Gauss-Newton step, and the evidence there by Laplace's method."""
        products, count = self.products(volume, images, count), min(count, images.data.shape[1])
        # A turn's prior is really uniform over all rotations, of volume 8π² without symmetry.
        uniform = 1.5 * np.log(2 * np.pi * posing.TURN_DEVIATION**2)
        uniform -= np.log(8 * np.pi**2 / len(prior.group))
        model = self._modes, count, volume.grid.step, prior.amplitude, prior.shift, uniform
        spare = (products.shape[2] + 4) ** 2
        posing.climb(products, *model, self._rows, self._shape[0] * self._shape[1], spare)

    def prune(
        self, margin: float, share: float, most: int, turn: float, move: float, group: Array
    ) -> None:
        """Sort the live ones, and keep at most so many.

        One dies if it lacks more of the best's evidence than the margin plus a share of that
        evidence, or if it is within this turn and this move of a better one.
        """
        rows, rules = self._rows, (margin, share, most, turn, move)
        posing.prune(rows, *rows.shape, *rules, group, len(group), rows.shape[2])

    def first(self, count: int) -> tuple[Poses, Array]:
        """(n, count) poses, of weight 1 where they are alive; and their evidence, or −∞."""
        rows = self._rows[:, np.minimum(np.arange(count), self._shape[1] - 1)]
        alive = (rows[..., ALIVE] > 0) & (np.arange(count) < self._shape[1])
        parts = (
            rows[..., :SHIFT].reshape(-1, count, 3, 3),
            rows[..., SHIFT:ALIVE],
            rows[..., LINEAR],
            rows[..., LINEAR + 1 : LINEAR + 1 + self._modes],
            alive,
        )
        poses = Poses(*(part.astype(np.float32) for part in parts))
        return poses, np.where(alive, rows[..., EVIDENCE], -np.inf)

    def fit_of_first(self) -> tuple[Array, Array]:
        """`resolved` and `misfit` of a `PosePosterior`."""
        first = self._rows[:, 0].copy()
        return first[:, LINEAR + 1 + self._modes :], first[:, MISFIT]
