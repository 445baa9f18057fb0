"""The E-step: the posterior of each pick over landmarks, mirrors, angles, shifts and amplitudes.

A coarse search names the likeliest templates, each with its shift. These candidates are weighed at
all K angles in the full basis. At amplitude 1 the likelihood is the paper's kernel, eq. (44), with
ε = 2σ². Amplitudes are integrated out exactly, and shifts by Laplace's approximation.
"""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, complex_view, inner, real_view
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.graph.kernel import LOWEST_EXPONENT
from smhdenoise.landmarks.model import Landmarks, Picks
from smhdenoise.landmarks.search import CoarseSearch, SearchSettings
from smhdenoise.landmarks.templates import Templates

#: A pick whose misfit is this many deviations above the median is as likely junk as not.
JUNK_DEVIATIONS = 5.0


@dataclass(frozen=True)
class Posterior:
    """The candidate poses of n picks, sorted by pick, and what they say of each pick.

    pick, template : (n_candidates,) indices.
    shift : (n_candidates, 2) where the particle lies.
    weight : (n_candidates,) the probability, were the pick a particle. Those of a pick sum to 1.
    amplitude : (n_candidates,) the posterior mean of the factor on the template.
    angle : (n_candidates,) the likeliest α that turns the template onto the pick.
    coefficients : (n_candidates, d) of the pick, centred from that shift.
    mean_phases : (n_candidates, d) the posterior mean of exp(imα), the factor of eq. (6).
    best : (n,) the index of each pick's likeliest candidate.
    evidence : (n,) the log-likelihood of a particle over that of noise alone.
    odds : (n,) the log-odds that the pick is a particle, and not empty or junk.
    misfit : (n,) the logarithm of the power that is left unexplained, over that of the noise.
    """

    pick: Array
    template: Array
    shift: Array
    weight: Array
    amplitude: Array
    angle: Array
    coefficients: Array
    mean_phases: Array
    best: Array
    evidence: Array
    odds: Array
    misfit: Array

    def mean_spectra(self, landmarks: Landmarks, shifts: Array) -> Array:
        """(n, len(band)) each pick's posterior mean, were it a particle.

        shifts : (n, 2) the place in each pick that is brought to the centre.
        """
        basis = landmarks.basis
        fitted = landmarks.templates[self.template] * self.mean_phases * self.amplitude[:, None]
        weights = np.zeros((len(self.best), len(self.pick)), np.float32)
        weights[self.pick, np.arange(len(self.pick))] = np.where(self.weight > 1e-8, self.weight, 0)
        if not landmarks.population.shift:
            return basis.synthesize(complex_view(weights @ real_view(fitted)))
        ramps = basis.band.ramps(self.shift - shifts[self.pick])
        return complex_view(weights @ real_view(basis.synthesize(fitted) * ramps))


class Aligner:
    """One set of landmarks, ready to give the `Posterior` of any number of picks."""

    def __init__(self, landmarks: Landmarks, settings: SearchSettings) -> None:
        self.landmarks = landmarks
        m = landmarks.basis.m
        moving = landmarks.population.shift > 0
        none = np.empty((len(landmarks.templates), 0, len(m)))
        derivatives = landmarks.shift_derivatives() if moving else none
        self._fine = Templates(landmarks.basis, landmarks.templates, derivatives, settings.angles)
        self._phase_table = self._fine.grid.fourier_table(np.arange(m.max() + 1))
        self.coarse_search = CoarseSearch(landmarks, settings, self._fine)

    def __call__(self, picks: Picks) -> Posterior:
        landmarks, population = self.landmarks, self.landmarks.population
        energies = landmarks.energies(picks)
        pick, template, shift = self.coarse_search(picks, energies)
        energy = energies[pick, template]
        log_weight = landmarks.log_prior[template]
        fine = self._fine
        if population.shift:
            z = fine.expand(picks.spectra[pick], shift)
            volume = np.linalg.det(np.eye(2) + population.shift**2 * fine.hessian[template])
            log_weight = log_weight + population.shift_prior(shift) - np.log(volume) / 2
        else:
            z = landmarks.basis.expand(picks.spectra)[pick]

        # Over the angles of each candidate: q is their (K, n_candidates) posterior.
        correlation = fine.correlate(z, template)
        angle = fine.grid.angles[correlation.argmax(axis=0)]
        likelihood, amplitude = population.log_likelihood(correlation, energy)
        peak = likelihood.max(axis=0)
        q = np.exp(np.maximum(likelihood - peak, LOWEST_EXPONENT))
        mass = q.sum(axis=0)
        q /= mass
        log_weight = log_weight + peak + np.log(mass / len(q))

        # Over the candidates of each pick.
        order = np.lexsort((-log_weight, pick))
        best = np.searchsorted(pick, np.arange(len(picks)))
        top = log_weight[order[best]]
        weight = np.exp(np.maximum(log_weight - top[pick], LOWEST_EXPONENT))
        total = np.bincount(pick, weight)
        mean_phases = complex_view(q.T @ self._phase_table).take(landmarks.basis.m, axis=1)
        amplitude = np.einsum("ag,ag->g", q, amplitude)
        best = order[best]
        fitted = landmarks.templates[template[best]] * mean_phases[best] * amplitude[best, None]
        misfit = self._misfit(picks, z[best], fitted)
        evidence = top + np.log(total)
        odds = self._odds(evidence, misfit)
        weight = (weight / total[pick]).astype(np.float32)
        return Posterior(
            pick,
            template,
            shift,
            weight,
            amplitude,
            angle,
            z,
            mean_phases,
            best,
            evidence,
            odds,
            misfit,
        )

    def _misfit(self, picks: Picks, z: Array, fitted: Array) -> Array:
        """(n,) from the (n, d) coefficients of the centred picks and of their fitted templates."""
        basis = self.landmarks.basis
        noise: Array = degrees_of_freedom(basis.m).sum()
        if picks.power is not None:
            fitted = basis.expand(basis.synthesize(fitted) * picks.power)
            noise = noise * picks.power.mean(axis=1)
        return np.log(inner(z - fitted, z - fitted) / noise + 1e-6)

    def _odds(self, evidence: Array, misfit: Array) -> Array:
        """(n,) from the evidence, log p(pick | particle) / p(pick | empty), and the misfit."""
        population = self.landmarks.population
        middle, spread = population.misfit
        against_empty = evidence + np.log(1 / population.empty - 1)
        deviations = np.maximum(misfit - middle, 0) / spread
        against_junk = np.minimum(against_empty, 10 * (JUNK_DEVIATIONS - deviations))
        return np.where(deviations > JUNK_DEVIATIONS - 2, against_junk, against_empty)
