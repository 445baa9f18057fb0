"""The posterior of each pick over landmarks, mirrors, angles, shifts and amplitudes.

A coarse search names the likeliest templates, each with its shift. These guesses are weighed at all
angles in the full basis, by the steerable kernel at ε = 2σ², which is the likelihood.
"""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, complex_view, inner, real_view
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.graph.kernel import LOWEST_EXPONENT
from smhdenoise.landmarks.model import Landmarks, Picks
from smhdenoise.landmarks.search import Guesser, Search
from smhdenoise.landmarks.templates import Templates

#: A pick whose misfit is this many deviations above the median is as likely junk as not.
JUNK_DEVIATIONS = 5.0


@dataclass(frozen=True)
class Posterior:
    """Guesses, sorted by pick, and a assignment on each pick.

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

    def mean_spectra(self, model: Landmarks, shifts: Array) -> Array:
        """Each pick's posterior mean, were it a particle, centred by these (n, 2) shifts."""
        basis = model.basis
        fitted = model.templates[self.template] * self.turn * self.amplitude[:, None]
        weights = np.zeros((len(self.best), len(self.pick)), np.float32)
        weights[self.pick, np.arange(len(self.pick))] = np.where(self.weight > 1e-8, self.weight, 0)
        if not model.population.shift:
            return basis.synthesize(complex_view(weights @ real_view(fitted)))
        ramps = basis.band.ramps(self.shift - shifts[self.pick])
        return complex_view(weights @ real_view(basis.synthesize(fitted) * ramps))


def probability(odds: Array) -> Array:
    """The probability that has these logarithmic odds."""
    return (1 + np.tanh(odds / 2)) / 2


class Aligner:
    """A model and a search, ready for any number of picks."""

    def __init__(self, model: Landmarks, search: Search) -> None:
        self.model = model
        m = model.basis.m
        moving = model.population.shift > 0
        motion = model.motion() if moving else np.empty((2 * len(model.points), 0, len(m)))
        self._fine = Templates(model.basis, model.templates, motion, search.angles)
        self._harmonics = self._fine.grid.fourier_table(np.arange(m.max() + 1))
        self.guesser = Guesser(model, search, self._fine)

    def __call__(self, picks: Picks) -> Posterior:
        model, population = self.model, self.model.population
        energies = model.energies(picks)
        pick, template, shift = self.guesser(picks, energies)
        energy = energies[pick, template]
        log_weight = model.log_prior[template]
        fine = self._fine
        if population.shift:
            z = fine.expand(picks.spectra[pick], shift)
            volume = np.linalg.det(np.eye(2) + population.shift**2 * fine.stiffness[template])
            log_weight = log_weight + population.shift_prior(shift) - np.log(volume) / 2
        else:
            z = model.basis.expand(picks.spectra)[pick]

        match = fine.correlate(z, template)
        angle = fine.grid.angles[match.argmax(axis=0)]
        likelihood, amplitude = population.scaled(match, energy)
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
