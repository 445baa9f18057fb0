"""A first volume from clean, centred views, by stochastic projection matching.

It starts from random orientations, and works because the views are already clean. A start may
settle on a wrong volume, which then explains less of them, so several are made.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array, inner
from smhdenoise.volume.extent import Extent
from smhdenoise.volume.frames.symmetry import symmetrized
from smhdenoise.volume.grid import Grid, band_of, span_for, unpacked
from smhdenoise.volume.model import Observations, Poses, Prior, Volume
from smhdenoise.volume.poses.posterior import polish
from smhdenoise.volume.poses.search import Projections, disc_basis, views
from smhdenoise.volume.support import find_support

#: Band limit × the particle's radius, and the directions that are searched.
FINENESS, DIRECTIONS = 4.2, 160
#: The views are weighted by their power to the minus this, or their outline alone would decide.
WHITENING = 0.35
ROUNDS = 32
#: The first temperature, in deviations of a view's matches; it falls to 0 over this share of the
#: rounds.
HEAT, COOLING = 0.35, 0.7
#: What is kept of the last round's volume, and of density of the wrong sign.
MEMORY, WRONG_SIGN = 0.3, 0.3
#: The energy that each view is given, which only weighs it against the priors of its pose.
ENERGY = 225.0
PRIOR = Prior(shift=0.02, amplitude=0.25)


@dataclass(frozen=True)
class Seed:
    """explained : the share of the views' energy that the volume explains."""

    volume: Volume
    explained: float


class Seeder:
    """Makes a seed from each random number.

    spectra : (n, p) of the views, without any CTF. widest : their highest frequency.
    """

    def __init__(self, spectra: Array, extent: Extent, widest: float) -> None:
        self.extent, radius = extent, extent.radius
        self.grid = grid = Grid(min(FINENESS / radius, widest), span_for(radius))
        self.radius, band = radius, grid.band
        spectra = spectra[:, : len(band)]
        power = band.ring_means((np.abs(spectra) ** 2).mean(axis=0))
        gain = band.rings @ np.maximum(power / power.max(), 1e-6) ** -WHITENING
        gain[0] = 0
        data = (spectra * gain).astype(np.complex64)
        data *= np.sqrt(ENERGY / np.maximum(inner(data, data), 1e-30))[:, None]
        self._gain = gain.astype(np.float32)
        self._views = Observations(data, np.tile(self._gain, (len(data), 1)))
        self._spectra = spectra.astype(np.complex64)
        self._flat = (self._views.gains > 0).astype(np.float32)
        self._sign, self._group = polarity(spectra, grid.limit), np.eye(3)[None]

    def with_symmetry(self, group: Array) -> "Seeder":
        other = copy(self)
        other._group = group
        return other

    def __call__(self, number: int) -> Seed:
        rng, n, grid = np.random.default_rng(number), len(self._views), self.grid
        basis = disc_basis(max(grid.limit - 1.5, 1 / self.radius), self.radius, grid.limit)
        poses = Poses.at(Rotation.random(n, rng=rng).as_matrix(), np.zeros((n, 2)))
        mask = np.clip((self.radius - grid.radii) / (0.15 * self.radius) + 0.5, 0, 1)
        density = self._sign * self._density(self._views, poses) * mask
        for done in np.arange(1, ROUNDS + 1) / ROUNDS:
            volume = Volume(grid, self._sign * density)
            rows = np.flatnonzero((rng.random(n) < 0.5) | (done > 0.92))
            some = self._views.take(rows)
            projections = Projections(
                volume, views(DIRECTIONS)[: DIRECTIONS // 2], self._gain, basis
            )
            z = projections.expand(some, poses.shifts[rows, None])
            value = np.sqrt(np.maximum(projections.likelihoods(some, z, 1e3).values, 0))
            heat = HEAT * max(1 - done / COOLING, 0) * value.std(axis=1, keepdims=True)
            view = (value + heat * rng.gumbel(size=value.shape)).argmax(axis=1)
            poses.rotations[rows] = projections.turned(z[:, 0], None, view)
            if done > 0.5:
                found = polish(volume, some, poses[rows, None], PRIOR, [len(grid.band)])
                poses.rotations[rows], poses.shifts[rows] = found.best.rotations, found.best.shifts
            fresh = self._sign * self._density(some, poses[rows]) * mask
            density = MEMORY * density + (1 - MEMORY) * np.maximum(fresh, WRONG_SIGN * fresh)
        left = np.exp(found.misfit) * 2 * len(grid.band) / ENERGY
        density = self._density(Observations(self._spectra, self._flat), poses)
        support = find_support(grid, density, self.extent)
        return Seed(Volume(grid, support.apply(density)), float(1 - left.mean()))

    def _density(self, images: Observations, poses: Poses) -> Array:
        """Of clean images at (n,) poses, with the solvent at 0."""
        grid = self.grid
        n, sums = len(images), np.zeros((*grid.shape, 3), np.float32)
        data, none = (images.data, images.gains), np.zeros_like(images.data)
        grid.insert(sums, data, np.arange(n), none, np.ones((n, 2)), poses.rotations, poses.shifts)
        values, weights = symmetrized(*unpacked(sums), self._group)
        damping = grid.by_shell(0.1 * grid.shell_means(weights) + 1e-30, np.inf)
        density = grid.density(values / (weights + damping), 1)
        return density - density[grid.radii > 0.45 * grid.span].mean()


def polarity(spectra: Array, limit: float) -> float:
    """1 if the particles in these views are brighter than their background, and else −1."""
    band = band_of(limit)
    images = band.images(spectra[:, : len(band)] * band.fold * (band.radius > 0), band.box)
    return 1.0 if (images.astype(float) ** 3).sum() >= 0 else -1.0
