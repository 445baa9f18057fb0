"""The E-step: each pick's likelihood, summed over views, angles, shifts and amplitudes.

With noise of variance 1, a template T of energy E = ‖T‖² at the amplitude a has the log-likelihood
ratio a·c − a²·E/2 over noise alone, where c is its correlation with the image. The amplitude is
Gaussian about 1 with the variance v, and summing it out gives

    E/2 + x·(1 + x·v / (2 + 2vE)) − log(1 + vE) / 2,    where x = c − E.

In the steerable basis, c at all angles is one short Fourier series, eq. (49) of the paper. The sum
over the angles is then the paper's affinity at ε = 2σ², between an image and a template.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from smhdenoise.arrays import Array, complex_view, real_view
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.caching import cached_property
from smhdenoise.estimators.volume.poses.search import disc_basis
from smhdenoise.kernels import marginals
from smhdenoise.kernels.lanes import LANES, LOWEST_EXPONENT, workspace
from smhdenoise.model.parameters import Model, Picks
from smhdenoise.model.sampling import drawn, random_shifts, random_views
from smhdenoise.observations.observed import Observations

#: The variance v of a particle's amplitude.
AMPLITUDE_VARIANCE = 0.15**2
#: A sum at this coarse detail tells which shifts are likely. So many are then drawn for each pick.
SHIFT_DETAIL, DRAWN_SHIFTS = 2.5, 6
#: Poses that hold less than this share of a pick's probability, for a block of templates at one
#: shift, are left out of its back-projection. No shift is drawn with a smaller weight.
NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Templates:
    """t slices of a volume, where t is a multiple of LANES. Each stands for its mirror image too.

    rotations : (t, 3, 3). coefficients : (t, d) in the basis.
    angles : how many in-plane angles are summed over; a multiple of 8.
    """

    basis: SpectralBasis
    rotations: Array
    coefficients: Array
    angles: int

    @classmethod
    def of(cls, model: Model, detail: float, rng: np.random.Generator) -> "Templates":
        grid = model.volume.grid
        detail = min(detail, grid.limit * model.radius)
        basis = disc_basis(detail / model.radius, model.radius, grid.limit)
        rotations = random_views(detail, len(model.group), rng)
        slices = grid.slices(model.volume.spectrum, rotations, len(basis.band)) * basis.band.fold
        # One angle for each period round the particle's rim.
        angles = 8 * max(round(2 * np.pi * detail / 8), 1)
        return cls(basis, rotations, basis.expand(slices), angles)

    @cached_property
    def spectra(self) -> Array:
        """(t, len(band)) what the basis holds of each slice."""
        return self.basis.synthesize(self.coefficients)

    @cached_property
    def ring_energies(self) -> Array:
        """(t, rings)."""
        return np.abs(self.spectra) ** 2 @ self.basis.band.rings

    @cached_property
    def for_kernels(self) -> tuple[Array, Array, Array]:
        """The first three arguments of `kernels.marginals`."""
        m = self.basis.m
        ends = np.searchsorted(m, np.arange(4 * (m.max() // 4 + 1)), side="right")
        blocks = workspace(len(self.coefficients) // LANES, len(m), 2, LANES)
        blocks[:] = real_view(self.coefficients).reshape(-1, LANES, len(m), 2).transpose(0, 2, 3, 1)
        return ends, _waves(len(ends), self.angles), blocks


@lru_cache(maxsize=32)
def _waves(frequencies: int, angles: int) -> Array:
    quarter = (np.arange(angles // 4) + 0.5) * 2 * np.pi / angles
    phases = quarter[:, None] * np.arange(frequencies).reshape(-1, 2).T[:, None]
    return np.stack([np.cos(phases), np.sin(phases)], axis=3).astype(np.float32)


class Posterior:
    """Of n whitened images, over the poses of t templates and over being empty.

    shifts : (s, 2) or (n, s, 2) places in the images. log_priors : (s,) or (n, s), their weights.
    empty : the prior probability that an image holds only noise.
    """

    def __init__(
        self,
        templates: Templates,
        images: Observations,
        shifts: Array,
        log_priors: Array,
        empty: float,
    ) -> None:
        self.templates, band = templates, templates.basis.band
        #: (n, rings) the mean square of each image's gains. A template's energy is taken to be the
        #: same at all angles, which is exact without astigmatism.
        self._squared_gains = band.ring_means(images.gains[:, : len(band)] ** 2)
        energies = self._squared_gains @ templates.ring_energies.T
        z = templates.basis.expand_at(images.weighted(len(band)), shifts)
        curvatures = AMPLITUDE_VARIANCE / (2 + 2 * AMPLITUDE_VARIANCE * energies)
        self._arguments = *templates.for_kernels, z, energies, curvatures

        shape = *z.shape[:2], 2, energies.shape[1]
        self._peaks, totals = np.empty(shape, np.float32), np.empty(shape, np.float32)
        marginals.sum_over_angles(*self._arguments, self._peaks, totals, *self._work())
        logs = self._peaks + (energies - np.log1p(AMPLITUDE_VARIANCE * energies))[:, None, None] / 2
        logs += log_priors.astype(np.float32)[..., None, None]
        top = logs.max(axis=(1, 2, 3))
        logs -= top[:, None, None, None]
        weights = np.exp(np.maximum(logs, LOWEST_EXPONENT, out=logs), out=logs)
        masses = np.multiply(totals, weights, out=totals).sum(axis=2)

        top = top + np.log((1 - empty) / (2 * shape[3] * templates.angles))
        #: (n,) the log-likelihood of each image, over that of noise alone.
        self.evidence: Array = np.logaddexp(top + np.log(masses.sum(axis=(1, 2))), np.log(empty))
        scale = np.exp(np.maximum(top - self.evidence, LOWEST_EXPONENT / 3)).astype(np.float32)
        #: (n, s, t) the probability of each shift and template. The rest is that of being empty.
        self.probabilities: Array = masses * scale[:, None, None]
        self._weights = np.multiply(weights, scale[:, None, None, None], out=weights)

    def aligned_sums(self) -> tuple[Array, Array]:
        """What the images say of each template, each counted at all its poses by their probability.

        Returns the (t, d) sums of amplitude × gain × image, and the (t, rings) sums of
        (amplitude × gain)². The template that fits them best is the first over the second.
        """
        _, waves, blocks, z, energies, _ = self._arguments
        by_block = self.probabilities.reshape(*z.shape[:2], -1, LANES) @ np.ones(LANES, np.float32)
        chosen = np.argwhere(by_block.transpose(2, 0, 1) > NEGLIGIBLE)
        sums, squares = workspace(*blocks.shape), np.zeros_like(energies)
        poses = waves.swapaxes(1, 2), self._peaks, self._weights, chosen
        marginals.add_aligned(*self._arguments, *poses, sums, squares, *self._work())
        by_template = sums.transpose(0, 3, 1, 2).reshape(len(blocks) * LANES, -1)
        return complex_view(by_template), squares.T @ self._squared_gains

    def _work(self) -> tuple[Array, Array]:
        _, quarter, frequencies, _ = self._arguments[1].shape
        return workspace(4, frequencies, 2, LANES), workspace(4, quarter, 2, LANES)


def expect(model: Model, picks: Picks, detail: float, rng: np.random.Generator) -> Posterior:
    """Over the slices of a model's volume, up to this detail.

    The sum over rotations is complete. That over shifts is estimated from a few for each pick.
    """
    images, templates = model.whitened(picks), Templates.of(model, detail, rng)
    shifts, log_priors = random_shifts(model.shift, detail / model.radius, rng)
    if len(shifts) > DRAWN_SHIFTS:
        coarse = Templates.of(model, SHIFT_DETAIL, rng)
        scan = Posterior(coarse, images, shifts, log_priors, model.empty)
        likely = scan.probabilities.sum(axis=2).astype(float)
        likely = likely / likely.sum(axis=1, keepdims=True) + NEGLIGIBLE
        columns, chances = drawn(likely, DRAWN_SHIFTS, rng)
        shifts, log_priors = shifts[columns], log_priors[columns] - np.log(chances)
    return Posterior(templates, images, shifts, log_priors, model.empty)
