"""The search over all templates, angles and shifts, in the few components that tell them apart."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.alignment.matching import Matcher, Matches, ranked
from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array, row_blocks
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.basis.spectral import SpectralBasis, mix
from smhdenoise.caching import cached_property
from smhdenoise.observations.observed import Observations

#: A search sees this share of the templates' power, beyond that of their mean.
SEARCHED_POWER = 0.95
#: The spacing of searched shifts, in periods of the templates' root-mean-square frequency. The
#: correlation with a template survives between such points.
SHIFT_SPACING = 0.26
#: For the sake of time, a grid of shifts has no more steps than this from its centre to its rim.
MOST_SHIFT_STEPS = 9
#: The shifts that a scan of the grid hands on for each image. A thorough one gives twice as many.
SHORTLIST = 4


@dataclass(frozen=True)
class ShiftGrid:
    """shifts : (s, 2) a hexagonal grid on a disc."""

    shifts: Array

    @classmethod
    def covering(cls, reach: float, frequency: float) -> "ShiftGrid":
        """For templates of this root-mean-square frequency, in cycles per box."""
        step = max(SHIFT_SPACING / frequency, reach / MOST_SHIFT_STEPS)
        height = np.sqrt(3) / 2
        rows = int(reach / step / height) + 1
        i, j = np.mgrid[-rows : rows + 1, -rows : rows + 1].reshape(2, -1)
        shifts = step * np.column_stack([i * height, j + i % 2 / 2])
        return cls(shifts[np.hypot(*shifts.T) <= reach].astype(np.float32))

    def __len__(self) -> int:
        return len(self.shifts)

    def best(self, values: Array, count: int) -> Array:
        """(n, count, 2): the best shifts by their (n, s) values, the best first.

        The slopes of one high peak must not crowd out a lower peak elsewhere, so a shift is set
        back by as much as it lacks of the best one beside it.
        """
        beside = values.T[self._hexagons].max(axis=0).T
        order = ranked(2 * values - beside, count)
        return self.shifts[order[:, np.minimum(np.arange(count), len(self) - 1)]]

    @cached_property
    def _hexagons(self) -> Array:
        """(7, s): each shift and the six nearest to it."""
        apart = np.linalg.norm(self.shifts[:, None] - self.shifts, axis=2)
        return np.argsort(apart, axis=0, kind="stable")[: 1 + 6]


class TemplateSearch:
    """t templates, ready for any number of images. Template t + j mirrors template j.

    points : (t, d) their coefficients in `basis`, as the u of `imaging.transfer`.
    log_shares : (t,) the logarithm of each one's prior probability, if they differ.
    """

    def __init__(
        self, basis: SpectralBasis, points: Array, prior: Prior, log_shares: Array | float = 0.0
    ) -> None:
        self.basis, self.points, self.prior = basis, points, prior
        self._power_by_ring = np.abs(basis.synthesize(points)) ** 2 @ basis.band.rings
        # A correlation of frequencies up to m is sampled well by three angles to each period.
        self._matcher = Matcher(points, basis.m, 3 * int(basis.m.max()) + 4, log_shares)

    def shift_grid(self, reach: float) -> ShiftGrid:
        power = self._power_by_ring.sum(axis=0) + 1e-30
        return ShiftGrid.covering(reach, np.sqrt(power @ np.arange(len(power)) ** 2 / power.sum()))

    def energies(self, images: Observations) -> Array:
        """(n, t) ‖gains·template‖². Astigmatism barely changes it, and is averaged."""
        band = self.basis.band
        return band.ring_means(images.gains[:, : len(band)] ** 2) @ self._power_by_ring.T

    def match(self, images: Observations, shifts: Array) -> tuple[Array, Matches]:
        """The (n, s, d) coefficients of the images, centred from (n, s, 2) shifts or all from the
        same (s, 2); and how they match the templates."""
        z = self.basis.expand_at(images.weighted(len(self.basis.band)), shifts)
        priors = self.prior.of_shifts(shifts)
        return z, self._matcher(z, self.energies(images), self.prior.amplitude, priors)

    def shortlist(self, images: Observations, grid: ShiftGrid, length: int) -> Array:
        """(n, length, 2): the likeliest shifts of the grid, the best first."""
        parts = row_blocks(len(images), len(grid) * len(self.basis.m))
        values = [self.match(images.take(rows), grid.shifts)[1].by_shift for rows in parts]
        return grid.best(np.concatenate(values), length)


def compressed(basis: SpectralBasis, points: Array) -> tuple[SpectralBasis, Array]:
    """The basis of the templates' strongest principal components, in the band that those need;
    and the (d', d) real mixture that takes coefficients to it. points : (t, d)."""
    m = basis.m
    mixture, power = np.zeros((len(m), len(m)), np.float32), np.empty(len(m))
    for _, c in columns_by_frequency(m):
        power[c], vectors = np.linalg.eigh((points[:, c].conj().T @ points[:, c]).real)
        mixture[c, c] = vectors.T
    order = np.argsort(-power)  # the first is the templates' mean
    enough = np.searchsorted(np.cumsum(power[order[1:]]), SEARCHED_POWER * power[order[1:]].sum())
    kept = np.sort(order[: 2 + enough])
    small = basis.mixed(m[kept], mixture[kept])
    # To cut the band as well may lose a quarter as much again.
    radii, counts = np.unique(basis.band.radius, return_counts=True)
    within = np.cumsum(np.abs(power[kept]) @ small.profiles**2 * counts)
    last = np.searchsorted(within, within[-1] - (1 - SEARCHED_POWER) / 4 * power[order[1:]].sum())
    return small.narrowed(max(radii[min(last, len(radii) - 1)], 1) + 1e-6), mixture[kept]


def compressed_search(basis: SpectralBasis, points: Array, prior: Prior) -> TemplateSearch:
    small, mixture = compressed(basis, points)
    return TemplateSearch(small, mix(points, mixture), prior)
