"""The coarse part of an alignment: in a few components, from all poses to a few guesses."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.graph.scan import Scanner, largest, with_mirrors
from smhdenoise.landmarks.model import Landmarks, Picks
from smhdenoise.landmarks.templates import Templates

#: Guesses that look this much less likely than the best, in nats, are dropped.
MARGIN = 15.0
#: The wide search uses this many of the landmarks: similar views agree well enough on a shift.
SCOUTS = 24


@dataclass(frozen=True)
class Search:
    """How thoroughly to look.

    coarse, mixture : the basis of the scans, and the (d', d) matrix from the landmarks' to it.
    guesses : the most templates weighed for each pick.
    angles : at which each guess is weighed.
    """

    coarse: SpectralBasis
    mixture: Array
    guesses: int
    angles: int


class Guesser:
    """Scans picks against the templates, which it takes to the search's coarse basis."""

    def __init__(self, model: Landmarks, search: Search, fine: Templates) -> None:
        self._model, self._guesses = model, search.guesses
        self._coarse = coarse = fine.reduced(search.coarse, search.mixture)
        self._share = coarse.energy / np.maximum(fine.energy, 1e-20)
        m = coarse.basis.m
        self._scanner = self._scouts = Scanner(coarse.points, m, 3 * m.max() + 4)
        count = len(model.points)
        # Halves of a split landmark lie side by side, so an even stride spreads over the views.
        self._scouted = np.unique(np.linspace(0, count - 1, SCOUTS).astype(int))
        if len(self._scouted) < count and model.population.shift:
            self._scouts = Scanner(with_mirrors(coarse.points[self._scouted]), m, 3 * m.max() + 4)

    def shortlist(self, picks: Picks, grid: Array, length: int) -> Array:
        """The wide search: (n, length, 2), each pick's likeliest shifts of a (G, 2) grid."""
        basis, population = self._coarse.basis, self._model.population
        energies = (self._model.energies(picks) * self._share)[:, self._scouted]
        ramps, value = basis.band.ramps(-grid), np.empty((len(picks), len(grid)), np.float32)
        for rows in blocks(len(picks), 512 // len(grid)):
            moved = picks.spectra[rows, None, : len(basis.band)] * ramps
            peaks = self._scouts.peaks(basis.expand(moved.reshape(-1, len(basis.band))))
            peaks = peaks.reshape(len(moved), len(grid), 2, -1).max(axis=2)
            value[rows] = (peaks - energies[rows, None] / 2).max(axis=2)
        order = np.argsort(-value - population.shift_prior(grid), axis=1)
        return grid[order[:, np.minimum(np.arange(length), len(grid) - 1)]]

    def __call__(self, picks: Picks, energies: Array) -> tuple[Array, Array, Array]:
        """The pick, template and shift of each guess, sorted by pick.

        energies : (n, 2K) from `Landmarks.energies`.
        """
        model, population, n = self._model, self._model.population, len(picks)
        spectra, rows = picks.spectra[:, : len(self._coarse.basis.band)], np.arange(n)[:, None]
        listed = picks.shifts.shape[1]
        z = self._coarse.expand(np.repeat(spectra, listed, axis=0), picks.shifts.reshape(-1, 2))
        match = self._scanner.peaks(z).reshape(n, listed, -1)
        match += population.shift_prior(picks.shifts)[..., None]
        energies = energies * self._share
        value = population.scaled(match.max(axis=1), energies)[0] + model.log_prior
        chosen = largest(value, self._guesses * (2 if population.shift else 1))
        value = value[rows, chosen]
        shift = picks.shifts[rows, match[rows, :, chosen].argmax(axis=2)]
        if population.shift:
            # Between grid points a match can be poor, so more are refined than will be kept.
            pick, column = np.nonzero(value >= value.max(axis=1, keepdims=True) - 2 * MARGIN)
            template = chosen[pick, column]
            moved, match = self._coarse.step(
                spectra[pick], template, shift[pick, column], population.shift
            )
            match += population.shift_prior(moved)
            shift[pick, column], value[:] = moved, -np.inf
            value[pick, column] = population.scaled(match, energies[pick, template])[0]
            value += model.log_prior[chosen]
            columns = largest(value, self._guesses)
            chosen, value, shift = chosen[rows, columns], value[rows, columns], shift[rows, columns]
        pick, column = np.nonzero(value >= value.max(axis=1, keepdims=True) - MARGIN)
        return pick, chosen[pick, column], shift[pick, column]
