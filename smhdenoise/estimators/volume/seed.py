"""A first volume from clean, centred views, by stochastic projection matching.

It starts from random orientations, and works because the views are already clean. A start may
settle on a wrong volume, which then explains less of them, so several are made.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.alignment.prior import Prior
from smhdenoise.alignment.search import TemplateSearch
from smhdenoise.arrays import Array, inner
from smhdenoise.basis.spectral import SPREAD
from smhdenoise.estimators.volume.clean_views import (
    VIEW_ENERGY,
    VIEW_PRIOR,
    moments,
    partial_whitening,
    polarity,
)
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.frames.symmetry import symmetrized
from smhdenoise.estimators.volume.grid import Grid, inserted, span_for, unpacked
from smhdenoise.estimators.volume.poses.polish import polish
from smhdenoise.estimators.volume.poses.search import (
    DETAIL_STEP,
    VIEW_DETAIL,
    best_rotations,
    disc_basis,
    searched_views,
    view_points,
)
from smhdenoise.estimators.volume.reconstruction import DAMPING
from smhdenoise.estimators.volume.support import Extent, find_support, soft_sphere
from smhdenoise.observations.observed import Observations

#: Each round matches a random half of the views, but for the last few, which match all. In the
#: second half of the rounds the poses are polished too.
ROUNDS = 32
#: The views from which a volume is seeded. Fewer go astray more often, and get as many more rounds,
#: up to MOST_ROUNDS.
SEED_VIEWS = 300
MOST_ROUNDS = 4 * ROUNDS
#: The first temperature, in deviations of a view's matches. It falls to 0 over two thirds of the
#: rounds, and lets a start leave a wrong volume.
HEAT = 0.35
#: The share that is kept of the last round's volume, which steadies the search.
MEMORY = 0.3
#: The share that is kept of density of the wrong sign, of which a molecule has none.
WRONG_SIGN = 0.3
#: A rod is at least so many times as long as it is wide.
ROD_SHAPE = 2.0
#: With any amplitude allowed, the root of a view's log-likelihood is its normalised correlation.
_ANY_AMPLITUDE = Prior(amplitude=1e6)


@dataclass(frozen=True)
class Seed:
    """explained : the share of the views' energy that the volume explains."""

    volume: Volume
    explained: float


class Seeder:
    """Makes a seed from each generator of random numbers.

    spectra : (n, p) of the views, without any CTF. widest : their highest frequency.
    """

    def __init__(self, spectra: Array, extent: Extent, widest: float) -> None:
        self.extent, self.radius = extent, extent.radius
        self.grid = grid = Grid(min(VIEW_DETAIL / self.radius, widest), span_for(self.radius))
        spectra = spectra[:, : len(grid.band)].astype(np.complex64)
        centers, _ = moments(spectra, grid.band, self.radius)
        spread = float(np.sqrt(np.median((centers**2).sum(axis=1)) / np.log(4)))
        #: How far the views had to be moved to one centre, as a standard deviation on each axis.
        self.offset = spread if spread > VIEW_PRIOR.reach else 0.0
        if self.offset:
            spectra *= grid.band.ramps(-centers)
        self._whitening = partial_whitening(grid.band, spectra)
        data, seen = spectra * self._whitening, np.tile(np.sign(self._whitening), (len(spectra), 1))
        data *= np.sqrt(VIEW_ENERGY / np.maximum(inner(data, data), 1e-30))[:, None]
        self._plain, self._whitened = Observations(spectra, seen), Observations(data, seen)
        self._sign, self._group = polarity(spectra, grid.limit), np.eye(3)[None]

    def with_symmetry(self, group: Array) -> "Seeder":
        other = copy(self)
        other._group = group
        return other

    def __call__(self, rng: np.random.Generator) -> Seed:
        n = len(self._plain)
        directions = searched_views(VIEW_DETAIL / DETAIL_STEP, np.eye(3)[None], share=0.5)
        return self._matched(Rotation.random(n, rng=rng).as_matrix(), directions, None, rng)

    def as_rod(self, rng: np.random.Generator) -> Seed | None:
        """A seed whose views lie all round its long axis, z, and which is no deeper than they are
        wide: see `rods`. None if the views are not those of a rod.
        """
        n, grid = len(self._plain), self.grid
        _, scatter = moments(self._plain.data, grid.band, self.radius)
        variances, axes = np.linalg.eigh(scatter)
        if np.median(variances[:, 1] / variances[:, 0]) < ROD_SHAPE**2:
            return None
        psi = np.arctan2(axes[:, 0, 1], -axes[:, 1, 1])
        angles = np.column_stack([rng.uniform(0, 2 * np.pi, n), np.full(n, np.pi / 2), psi])
        directions = searched_views(VIEW_DETAIL, np.eye(3)[None])
        side_on = np.abs(directions[:, 2, 2]) < 1 / VIEW_DETAIL
        # A solid rod is twice as wide as the standard deviation across it.
        width = 2 * np.sqrt(np.median(variances[:, 0])) + 1 / grid.limit
        mask = np.clip((width - np.hypot(grid.axis[:, None], grid.axis)) * grid.limit + 0.5, 0, 1)
        rotations = Rotation.from_euler("ZYZ", angles).inv().as_matrix()
        return self._matched(rotations, directions[side_on], mask, rng)

    def _matched(
        self, rotations: Array, directions: Array, cylinder: Array | None, rng: np.random.Generator
    ) -> Seed:
        """From the views at these first rotations. cylinder : the mask of a rod."""
        n, grid, radius = len(self._plain), self.grid, self.radius
        basis = disc_basis(max(grid.limit - SPREAD, 1 / radius), radius, grid.limit)
        poses = Poses.at(rotations, np.zeros((n, 2)))
        mask = soft_sphere(grid, radius)
        mask = mask if cylinder is None else mask * cylinder
        views = self._whitened.for_signal_of(self._whitening)
        density = self._sign * self._density(views, poses) * mask
        rounds = int(np.clip(ROUNDS * SEED_VIEWS // n, ROUNDS, MOST_ROUNDS))
        for remaining in range(rounds)[::-1]:
            volume = Volume(grid, self._sign * density)
            rows = np.flatnonzero((rng.random(n) < 0.5) | (remaining < 3))
            points = view_points(volume, directions, self._whitening, basis)
            search = TemplateSearch(basis, points, _ANY_AMPLITUDE)
            z, matches = search.match(self._whitened.take(rows), poses.shifts[rows, None])
            value = np.sqrt(np.maximum(matches.values, 0))
            heat = HEAT * max(3 * remaining / rounds - 1, 0) / 2 * value.std(axis=1, keepdims=True)
            if cylinder is not None:
                value = _evenly_taken(value)
            view = (value + heat * rng.gumbel(size=value.shape)).argmax(axis=1)
            poses.rotations[rows] = best_rotations(search, directions, z[:, 0], None, view)
            some = views.take(rows)
            if remaining < rounds / 2:
                found = polish(volume, some, poses[rows, None], VIEW_PRIOR, [len(grid.band)])
                poses.rotations[rows], poses.shifts[rows] = found.best.rotations, found.best.shifts
            fresh = self._sign * self._density(some, poses[rows]) * mask
            density = MEMORY * density + (1 - MEMORY) * np.maximum(fresh, WRONG_SIGN * fresh)
        left = np.exp(found.fits.misfit) * 2 * len(grid.band) / VIEW_ENERGY
        density = self._density(self._plain, poses)
        support = find_support(grid, density, self.extent)
        return Seed(Volume(grid, support.apply(density)), float(1 - left.mean()))

    def _density(self, images: Observations, poses: Poses) -> Array:
        """Of clean images at (n,) poses, with the solvent at 0."""
        grid = self.grid
        sums = inserted(grid, (images.data, images.gains), poses.rotations, poses.shifts)
        values, weights = symmetrized(*unpacked(sums), self._group)
        density = grid.solved(values, weights, 2 * DAMPING * grid.shell_means(weights))
        return density - density[grid.radii > min(self.radius, grid.span / 2)].mean()


def _evenly_taken(values: Array) -> Array:
    """(n, t) matches, less a price for each direction at which all are about equally popular."""
    scale = HEAT / 2 * values.std(axis=1).mean()
    shares, prices = np.exp((values - values.max(axis=1, keepdims=True)) / scale, dtype=float), 1.0
    for _ in range(ROUNDS):
        prices = (shares / (shares / prices).sum(axis=1, keepdims=True)).sum(axis=0) + 1e-300
    return values - scale * np.log(prices)
