"""The posterior of each pick over landmarks, mirrors, angles, shifts and amplitudes.

A coarse scan in a few components names the likeliest templates, each with its best shift on a
grid. Each of these guesses is then moved by Newton steps and weighed at all angles in the full
basis, by the steerable kernel at ε = 2σ², which is the likelihood.
"""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, blocks, complex_view, inner, real_view
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.graph.kernel import LOWEST_EXPONENT
from smhdenoise.graph.scan import Scanner, largest
from smhdenoise.landmarks.model import Model, Picks
from smhdenoise.landmarks.templates import Templates

#: A pick whose misfit is this many deviations above the median is as likely junk as not.
JUNK_DEVIATIONS = 5.0
#: Guesses that the coarse scan finds this much less likely than the best, in nats, are dropped.
MARGIN = 15.0


@dataclass(frozen=True)
class Search:
    """How thoroughly to look.

    coarse, mixture : the basis of the scan, and the (d', d) matrix from the landmarks' to it.
    grid : (G, 2) shifts to scan, or None to scan only where each particle is thought to lie.
    guesses : the most templates weighed for each pick.
    angles : on the grid of the full basis.
    polish : whether to refine the shifts in the full basis too.
    """

    coarse: SpectralBasis
    mixture: Array
    grid: Array | None
    guesses: int
    angles: int
    polish: bool


@dataclass(frozen=True)
class Posterior:
    """Guesses, sorted by pick and with the likeliest first, and a verdict on each pick.

    For each guess: `pick`, `template`, its `shift`, its `weight` (they sum to 1 for a pick), its
    `amplitude` and best `angle`; the pick's `coefficients` at that shift; and `turn`, the mean of
    exp(imα) over the angles, for each column.
    For each pick: its `best` guess; the `odds`, in nats, that it is a particle and not empty or
    junk; and `misfit`, the logarithm of the unexplained power over that of the noise.
    """

    pick: Array
    template: Array
    shift: Array
    weight: Array
    amplitude: Array
    angle: Array
    coefficients: Array
    turn: Array
    best: Array
    odds: Array
    misfit: Array

    def mean_spectra(self, model: Model) -> Array:
        """Each pick's posterior mean, were it a particle, centred by its likeliest shift."""
        basis = model.basis
        fitted = model.templates[self.template] * self.turn * self.amplitude[:, None]
        weights = np.zeros((len(self.best), len(self.pick)), np.float32)
        weights[self.pick, np.arange(len(self.pick))] = np.where(self.weight > 1e-8, self.weight, 0)
        if not model.population.shift:
            return basis.synthesize(complex_view(weights @ real_view(fitted)))
        ramps = basis.band.ramps(self.shift - self.shift[self.best][self.pick])
        return complex_view(weights @ real_view(basis.synthesize(fitted) * ramps))


def probability(odds: Array) -> Array:
    """The probability that has these logarithmic odds."""
    return (1 + np.tanh(odds / 2)) / 2


class Aligner:
    """A model and a search, ready for any number of picks."""

    def __init__(self, model: Model, search: Search) -> None:
        self.model, self.search = model, search
        m = model.basis.m
        moving = model.population.shift > 0
        motion = model.motion() if moving else np.empty((2 * len(model.points), 0, len(m)))
        self._fine = Templates(model.basis, model.templates, motion, search.angles)
        self._coarse = self._fine.reduced(search.coarse, search.mixture)
        self._harmonics = self._fine.grid.fourier_table(np.arange(m.max() + 1))
        coarse = self._coarse
        self._scanner = Scanner(coarse.points, coarse.basis.m, 3 * coarse.basis.m.max() + 4)
        self._coarse_share = coarse.energy / np.maximum(self._fine.energy, 1e-20)

    def __call__(self, picks: Picks) -> Posterior:
        model, population = self.model, self.model.population
        energies = model.energies(picks)
        pick, template, shift = self._guess(picks, energies)
        energy = energies[pick, template]
        log_weight = model.log_prior[template]
        fine = self._fine
        if population.shift:
            if self.search.polish:
                shift = fine.step(picks.spectra[pick], template, shift, population.shift)[0]
            z = fine.expand(picks.spectra[pick], shift)
            volume = np.linalg.det(np.eye(2) + population.shift**2 * fine.stiffness[template])
            log_weight = log_weight + self._shift_prior(shift) - np.log(volume) / 2
        else:
            z = model.basis.expand(picks.spectra)[pick]

        match = fine.correlate(z, template)
        angle = fine.grid.angles[match.argmax(axis=0)]
        likelihood, amplitude = self._scaled(match, energy)
        peak = likelihood.max(axis=0)
        q = np.exp(np.maximum(likelihood - peak, LOWEST_EXPONENT))
        mass = q.sum(axis=0)
        q /= mass
        log_weight = log_weight + peak + np.log(mass / len(q))

        order = np.lexsort((-log_weight, pick))
        best = np.searchsorted(pick, np.arange(len(picks)))
        top = log_weight[order[best]]
        weight = np.exp(np.maximum(log_weight - top[pick], LOWEST_EXPONENT))
        total = np.bincount(pick, weight)
        turn = complex_view(q.T @ self._harmonics).take(model.basis.m, axis=1)
        amplitude = np.einsum("ag,ag->g", q, amplitude)
        best = order[best]
        fitted = model.templates[template[best]] * turn[best] * amplitude[best, None]
        misfit = self._misfit(picks, z[best], fitted)
        odds = self._odds(top + np.log(total), misfit)
        weight = (weight / total[pick]).astype(np.float32)
        return Posterior(
            pick, template, shift, weight, amplitude, angle, z, turn, best, odds, misfit
        )

    def _guess(self, picks: Picks, energies: Array) -> tuple[Array, Array, Array]:
        """The pick, template and shift of each guess."""
        coarse, grid = self.search.coarse, self.search.grid
        spectra = picks.spectra[:, : len(coarse.band)]
        n = len(picks)
        if grid is None:
            match = self._scanner.peaks(self._coarse.expand(spectra, picks.shifts))
        else:
            ramps, prior = coarse.band.ramps(-grid), self._shift_prior(grid)[:, None]
            match, where = np.empty_like(energies), np.empty(energies.shape, int)
            for rows in blocks(n, 512 // len(grid)):
                moved = (spectra[rows, None] * ramps).reshape(-1, len(coarse.band))
                peaks = self._scanner.peaks(coarse.expand(moved))
                peaks = peaks.reshape(-1, len(grid), peaks.shape[1]) + prior
                match[rows], where[rows] = peaks.max(axis=1), peaks.argmax(axis=1)
        energies = energies * self._coarse_share
        value = self._scaled(match, energies)[0] + self.model.log_prior
        spread = self.model.population.shift
        chosen = largest(value, self.search.guesses * (2 if spread else 1))
        rows = np.arange(n)[:, None]
        value = value[rows, chosen]
        shift = picks.shifts[rows + 0 * chosen] if grid is None else grid[where[rows, chosen]]
        if spread:
            pick, column = np.nonzero(value >= value.max(axis=1, keepdims=True) - 2 * MARGIN)
            template = chosen[pick, column]
            moved, match = self._coarse.step(spectra[pick], template, shift[pick, column], spread)
            match += self._shift_prior(moved)
            shift[pick, column], value[:] = moved, -np.inf
            value[pick, column] = self._scaled(match, energies[pick, template])[0]
            value += self.model.log_prior[chosen]
            columns = largest(value, self.search.guesses)
            chosen, value, shift = chosen[rows, columns], value[rows, columns], shift[rows, columns]
        pick, column = np.nonzero(value >= value.max(axis=1, keepdims=True) - MARGIN)
        return pick, chosen[pick, column], shift[pick, column]

    def _shift_prior(self, shift: Array) -> Array:
        return (shift**2).sum(axis=1).astype(np.float32) / (-2 * self.model.population.shift**2)

    def _scaled(self, match: Array, energy: Array) -> tuple[Array, Array]:
        """The log-likelihood with the amplitude integrated out, and the mean amplitude."""
        variance = np.float32(self.model.population.contrast**2)
        spread = 1 + variance * energy
        excess = match - energy
        change = excess * (variance / spread)
        return excess * (1 + change / 2) + (energy - np.log(spread)) / 2, 1 + change

    def _misfit(self, picks: Picks, z: Array, fitted: Array) -> Array:
        basis = self.model.basis
        noise: Array = degrees_of_freedom(basis.m).sum()
        if picks.power is not None:
            fitted = basis.expand(basis.synthesize(fitted) * picks.power)
            noise = noise * picks.power.mean(axis=1)
        return np.log(inner(z - fitted, z - fitted) / noise + 1e-6)

    def _odds(self, evidence: Array, misfit: Array) -> Array:
        population = self.model.population
        middle, spread = population.misfit
        against_empty = evidence + np.log(1 / population.empty - 1)
        deviations = np.maximum(misfit - middle, 0) / spread
        against_junk = np.minimum(against_empty, 10 * (JUNK_DEVIATIONS - deviations))
        return np.where(deviations > JUNK_DEVIATIONS - 2, against_junk, against_empty)
