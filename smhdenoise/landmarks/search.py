"""The coarse part of an alignment: in a few components, from all poses to a few candidates."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.graph.scan import SCANNED, Matcher, ranked
from smhdenoise.landmarks.model import Landmarks, Picks
from smhdenoise.landmarks.templates import Templates

#: Candidates that look this much less likely than the best, in nats, are dropped.
MARGIN = 15.0
#: The global search uses this many of the landmarks. With half as many, 0.3 dB are lost.
GLOBAL_LANDMARKS = 32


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
        m, count = coarse.basis.m, len(landmarks.points)
        #: (n_landmarks,) the share of each one's energy that the coarse basis holds.
        self._share = (coarse.energy / np.maximum(fine.energy, 1e-20))[:count]
        angles, variance = 3 * int(m.max()) + 4, landmarks.population.contrast**2
        bonus = (landmarks.log_prior - np.log1p(variance * coarse.energy) / 2)[:count]
        self._matcher = Matcher(coarse.points[:count], m, angles, bonus)
        # Halves of a split landmark lie side by side, so an even stride spreads over the views.
        self._subset = np.unique(np.linspace(0, count - 1, GLOBAL_LANDMARKS).astype(int))
        self._subset_matcher = Matcher(coarse.points[self._subset], m, angles)

    def shortlist(self, picks: Picks, grid: Array, length: int) -> Array:
        """The global search: each pick's likeliest shifts, best first, as (n, length, 2).

        grid : (n_shifts, 2) the shifts that are tried.
        """
        basis, prior = self._coarse.basis, self._landmarks.population.shift_prior(grid)
        energies = (self._landmarks.energies(picks) * self._share)[:, self._subset]
        parts = [
            self._subset_matcher(basis.expand_at(picks.spectra[r], grid), energies[r], 0, prior)
            for r in blocks(len(picks), SCANNED // len(grid))
        ]
        order = ranked(np.concatenate([part.by_shift for part in parts]), length)
        return grid[order[:, np.minimum(np.arange(length), len(grid) - 1)]]

    def __call__(self, picks: Picks, energies: Array) -> tuple[Array, Array, Array]:
        """The local search: the likeliest templates, at shifts near each pick's shortlist.

        energies : (n, n_landmarks) from `Landmarks.energies`.
        Returns the pick and the template of each candidate, both (n_candidates,), and its shift,
        (n_candidates, 2). They are sorted by pick, and every pick has at least one.
        """
        landmarks, population = self._landmarks, self._landmarks.population
        rows, energies = np.arange(len(picks))[:, None], energies * self._share
        z = self._coarse.basis.expand_at(picks.spectra, picks.shifts)
        found = self._matcher(
            z, energies, population.contrast, population.shift_prior(picks.shifts)
        )
        chosen, which, value = found.best(self._candidates * (2 if population.shift else 1))
        shift = picks.shifts[rows, which]
        if population.shift:
            # Between grid points a correlation can be poor, so more are refined than kept.
            pick, column = np.nonzero(value >= value[:, :1] - 2 * MARGIN)
            template = chosen[pick, column]
            moved, correlation = self._coarse.refine_shifts(
                picks.spectra, pick, template, shift[pick, column], population.shift
            )
            correlation += population.shift_prior(moved)
            shift[pick, column], value[:] = moved, -np.inf
            energy = energies[pick, template % energies.shape[1]]
            value[pick, column] = population.log_likelihood(correlation, energy)
            value += landmarks.log_prior[chosen]
            columns = ranked(value, self._candidates)
            chosen, value, shift = chosen[rows, columns], value[rows, columns], shift[rows, columns]
        pick, column = np.nonzero(value >= value[:, :1] - MARGIN)
        return pick, chosen[pick, column], shift[pick, column]
