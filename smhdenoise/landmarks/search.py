"""The coarse part of an alignment: in a few components, from all poses to a few candidates."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, blocks, largest
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.graph.scan import CompiledScanner, Scanner, with_mirrors
from smhdenoise.landmarks.model import Landmarks, Picks
from smhdenoise.landmarks.templates import Templates

#: Candidates that look this much less likely than the best, in nats, are dropped.
MARGIN = 15.0
#: The global search uses this many of the landmarks: similar views agree well enough on a shift.
GLOBAL_LANDMARKS = 24


@dataclass(frozen=True)
class SearchSettings:
    """How thoroughly to look.

    coarse : the basis of the coarse search, of d' functions.
    mixture : (d', d) real, which takes coefficients from the landmarks' basis to `coarse`.
    candidates : the most templates that are kept for each pick.
    angles : K, at which each of them is then weighed.
    """

    coarse: SpectralBasis
    mixture: Array
    candidates: int
    angles: int


class CoarseSearch:
    """Compares picks with all templates at all angles, in a few low-frequency components.

    fine : the landmarks' templates in their own basis.
    """

    def __init__(self, landmarks: Landmarks, settings: SearchSettings, fine: Templates) -> None:
        self._landmarks, self._candidates = landmarks, settings.candidates
        self._coarse = coarse = fine.reduced(settings.coarse, settings.mixture)
        #: (n_templates,) the share of each template's energy that the coarse basis holds.
        self._share = coarse.energy / np.maximum(fine.energy, 1e-20)
        m = coarse.basis.m
        angles = 3 * m.max() + 4
        scanner = CompiledScanner if landmarks.population.shift else Scanner
        self._scanner = self._subset_scanner = scanner(coarse.points, m, angles)
        count = len(landmarks.points)
        # Halves of a split landmark lie side by side, so an even stride spreads over the views.
        self._subset = np.unique(np.linspace(0, count - 1, GLOBAL_LANDMARKS).astype(int))
        if len(self._subset) < count and landmarks.population.shift:
            self._subset_scanner = scanner(with_mirrors(coarse.points[self._subset]), m, angles)

    def shortlist(self, picks: Picks, grid: Array, length: int) -> Array:
        """The global search: each pick's likeliest shifts, best first, as (n, length, 2).

        grid : (n_shifts, 2) the shifts that are tried.
        """
        basis, population = self._coarse.basis, self._landmarks.population
        energies = (self._landmarks.energies(picks) * self._share)[:, self._subset]
        ramps, value = basis.band.ramps(-grid), np.empty((len(picks), len(grid)), np.float32)
        for rows in blocks(len(picks), 512 // len(grid)):
            moved = picks.spectra[rows, None, : len(basis.band)] * ramps
            peaks = self._subset_scanner.peaks(basis.expand(moved.reshape(-1, len(basis.band))))
            peaks = peaks.reshape(len(moved), len(grid), 2, -1).max(axis=2)
            value[rows] = (peaks - energies[rows, None] / 2).max(axis=2)
        order = np.argsort(-value - population.shift_prior(grid), axis=1)
        return grid[order[:, np.minimum(np.arange(length), len(grid) - 1)]]

    def __call__(self, picks: Picks, energies: Array) -> tuple[Array, Array, Array]:
        """The local search: the likeliest templates, at shifts near each pick's shortlist.

        energies : (n, n_templates) from `Landmarks.energies`.
        Returns the pick and the template of each candidate, both (n_candidates,), and its shift,
        (n_candidates, 2). They are sorted by pick, and every pick has at least one.
        """
        landmarks, population, n = self._landmarks, self._landmarks.population, len(picks)
        spectra, rows = picks.spectra[:, : len(self._coarse.basis.band)], np.arange(n)[:, None]
        listed = picks.shifts.shape[1]
        z = self._coarse.expand(np.repeat(spectra, listed, axis=0), picks.shifts.reshape(-1, 2))
        correlation = self._scanner.peaks(z).reshape(n, listed, -1)
        correlation += population.shift_prior(picks.shifts)[..., None]
        energies = energies * self._share
        likelihood, _ = population.log_likelihood(correlation.max(axis=1), energies)
        value = likelihood + landmarks.log_prior
        chosen = largest(value, self._candidates * (2 if population.shift else 1))
        value = value[rows, chosen]
        shift = picks.shifts[rows, correlation[rows, :, chosen].argmax(axis=2)]
        if population.shift:
            # Between grid points a correlation can be poor, so more are refined than kept.
            pick, column = np.nonzero(value >= value.max(axis=1, keepdims=True) - 2 * MARGIN)
            template = chosen[pick, column]
            energy = energies[pick, template]
            moved, correlation = self._coarse.refine_shifts(
                spectra[pick], template, shift[pick, column], population.shift
            )
            correlation += population.shift_prior(moved)
            shift[pick, column], value[:] = moved, -np.inf
            value[pick, column], _ = population.log_likelihood(correlation, energy)
            value += landmarks.log_prior[chosen]
            columns = largest(value, self._candidates)
            chosen, value, shift = chosen[rows, columns], value[rows, columns], shift[rows, columns]
        pick, column = np.nonzero(value >= value.max(axis=1, keepdims=True) - MARGIN)
        return pick, chosen[pick, column], shift[pick, column]
