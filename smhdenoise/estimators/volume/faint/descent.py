"""Stochastic expectation-maximisation: a volume takes a part of a step for each batch of images.

From a blob it needs hundreds of steps, since what tells its views apart grows by a little in each.
The noise of the small batches shakes it out of shallow optima on the way.

All views are taken to be equally likely. Learning their shares as well lets a volume fit what
surrounds real picks, and it then loses the molecule.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array
from smhdenoise.basis.spectral import SPREAD
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.faint.marginal import marginalize
from smhdenoise.estimators.volume.grid import Grid, inserted, span_for, unpacked
from smhdenoise.estimators.volume.poses.search import disc_basis, searched_views
from smhdenoise.estimators.volume.seed import WRONG_SIGN
from smhdenoise.estimators.volume.support import soft_sphere
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.observed import Observations
from smhdenoise.observations.recorded import Recorded
from smhdenoise.robust import skew_sign

#: The images in a batch, and the share of a whole step that the volume takes for it.
BATCH, STEP = 400, 0.5
#: A batch samples a shell unevenly, so a step is damped by this share of the shell's mean weight.
DAMPING = 0.3


def grid_for(detail: float, radius: float, transfer: Transfer) -> Grid:
    """That holds this detail, in cycles per radius, as far as the images do."""
    return Grid(min(detail / radius + SPREAD, transfer.band.limit), span_for(radius))


@dataclass(frozen=True)
class Descent:
    """images : in memory. radius : of the sphere that holds the volume."""

    images: Recorded
    transfer: Transfer
    radius: float
    prior: Prior
    rng: np.random.Generator

    def blob(self, detail: float) -> Volume:
        """One batch at random orientations."""
        grid = grid_for(detail, self.radius, self.transfer)
        images = self._batch(grid).for_signal_of(self.transfer.seen_whitening)
        rotations = Rotation.random(len(images), rng=self.rng).as_matrix()
        sums = inserted(grid, (images.data, images.gains), rotations)
        return Volume(grid, self._confined(grid, _step(grid, sums)))

    def __call__(self, start: Volume, detail: float, steps: int) -> Volume:
        """The mean volume of the last quarter of so many steps."""
        grid, whitening = grid_for(detail, self.radius, self.transfer), self.transfer.seen_whitening
        basis = disc_basis(max(grid.limit - SPREAD, 1 / self.radius), self.radius, grid.limit)
        views = searched_views(detail, np.eye(3)[None])
        density, recent = grid.resampled(start.density), []
        for remaining in range(steps)[::-1]:
            # The views are turned at random, so that the volume does not learn their grid.
            turned = views @ Rotation.random(rng=self.rng).as_matrix()
            volume, images = Volume(grid, density), self._batch(grid)
            found = marginalize(volume, images, whitening, basis, turned, self.prior, self.rng)
            aim = self._confined(grid, density + _step(grid, found.sums))
            density = density + np.float32(STEP) * (aim - density)
            if remaining <= steps // 4:
                recent.append(density)
        return Volume(grid, np.mean(recent, axis=0))

    def _batch(self, grid: Grid) -> Observations:
        rows = np.sort(self.rng.permutation(len(self.images.spectra))[:BATCH])
        return self.images.take(rows, grid.limit).observations(self.transfer)

    def _confined(self, grid: Grid, density: Array) -> Array:
        """With the solvent at 0, and with less of what has the wrong sign."""
        mask = soft_sphere(grid, self.radius)
        density = (density - np.average(density, weights=1 - mask + 1e-9)) * mask
        sign = skew_sign(density)
        return np.where(sign * density > 0, density, WRONG_SIGN * density).astype(np.float32)


def _step(grid: Grid, sums: Array) -> Array:
    values, weights = unpacked(sums)
    # Where the CTF is weak at low frequencies, an even step would magnify what leaks from above.
    usual = np.maximum.accumulate(grid.shell_means(weights)[::-1])[::-1]
    return grid.solved(values, weights, DAMPING * usual)
