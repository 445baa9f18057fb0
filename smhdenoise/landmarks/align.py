"""The E-step: the posterior of each pick over landmarks, mirrors, angles, shifts and amplitudes.

A coarse search names the likeliest templates, each with its shift. These candidates are weighed at
all K angles in the full basis. At amplitude 1 the likelihood is the paper's kernel, eq. (44), with
ε = 2σ². Amplitudes are integrated out exactly, and shifts by Laplace's approximation.
"""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, inner
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.compiled.pairing import LOWEST_EXPONENT
from smhdenoise.graph.pairs import PairGrid, turned
from smhdenoise.landmarks.model import Landmarks, Picks
from smhdenoise.landmarks.search import CoarseSearch, SearchSettings
from smhdenoise.landmarks.templates import Templates

#: A pick whose misfit is this many deviations above the median is as likely junk as not.
JUNK_DEVIATIONS = 5.0
#: A candidate that is less probable than this adds nothing to the mean.
NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Posterior:
    """The candidate poses of n picks, sorted by pick, and what they say of each pick.

    pick, template : (n_candidates,) indices.
    shift : (n_candidates, 2) where the particle lies.
    weight : (n_candidates,) the probability, were the pick a particle. Those of a pick sum to 1.
    amplitude : (n_candidates,) the posterior mean of the factor on the template.
    angle : (n_candidates,) the likeliest α that turns the template onto the pick.
    coefficients : (n_candidates, d) of the pick, centred from that shift.
    mean_phases : (n_candidates, M) the posterior mean of exp(imα), eq. (6), for m = 0, 1, ...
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
        basis, n = landmarks.basis, len(self.best)
        factors = self.mean_phases * (self.amplitude * self.weight)[:, None]
        if not landmarks.population.shift:
            groups = self.pick, n
            mean = turned(landmarks.templates, basis.m, factors, rows=self.template, groups=groups)
            return basis.synthesize(mean)
        some = np.flatnonzero(self.weight > NEGLIGIBLE)
        fitted = turned(landmarks.templates, basis.m, factors[some], rows=self.template[some])
        spectra = basis.synthesize(fitted, self.shift[some] - shifts[self.pick[some]])
        flat, ones = np.zeros(len(basis.band), int), np.ones((len(some), 1), np.complex64)
        return turned(spectra, flat, ones, groups=(self.pick[some], n))


class Aligner:
    """One set of landmarks, ready to give the `Posterior` of any number of picks."""

    def __init__(self, landmarks: Landmarks, settings: SearchSettings) -> None:
        self.landmarks = landmarks
        m = landmarks.basis.m
        moving = landmarks.population.shift > 0
        none = np.empty((len(landmarks.templates), 0, len(m)))
        derivatives = landmarks.shift_derivatives() if moving else none
        self._fine = Templates(landmarks.basis, landmarks.templates, derivatives, settings.angles)
        self._grid = PairGrid(m, settings.angles, int(m.max()) + 1)
        self._log_prior = landmarks.log_prior
        if moving:  # Laplace's approximation
            spread = np.eye(2) + landmarks.population.shift**2 * self._fine.hessian
            self._log_prior = self._log_prior - np.log(np.linalg.det(spread)) / 2
        self.coarse_search = CoarseSearch(landmarks, settings, self._fine)

    def __call__(self, picks: Picks) -> Posterior:
        landmarks, population = self.landmarks, self.landmarks.population
        energies, contrast = landmarks.energies(picks), population.contrast
        pick, template, shift = self.coarse_search(picks, energies)
        energy = energies[pick, template % energies.shape[1]]
        if population.shift:
            z = landmarks.basis.expand(picks.spectra, shift, pick)
        else:
            z = landmarks.basis.expand(picks.spectra)[pick]

        # Over the angles of each candidate.
        found = self._grid.compare(
            z, None, landmarks.templates, template, energy=energy, contrast=contrast
        )
        log_weight = self._log_prior[template] + population.shift_prior(shift) + found.likelihood
        log_weight += np.log(found.mass) - np.log1p(contrast**2 * energy) / 2

        # Over the candidates of each pick.
        order = np.lexsort((-log_weight, pick))
        best = order[np.searchsorted(pick, np.arange(len(picks)))]
        weight = np.exp(np.maximum(log_weight - log_weight[best][pick], LOWEST_EXPONENT))
        total, mean_phases = np.bincount(pick, weight), found.phases.T.copy()
        factors = mean_phases[best] * found.amplitude[best, None]
        fitted = turned(landmarks.templates, landmarks.basis.m, factors, rows=template[best])
        misfit = self._misfit(picks, z[best], fitted)
        evidence = log_weight[best] + np.log(total)
        return Posterior(
            pick,
            template,
            shift,
            (weight / total[pick]).astype(np.float32),
            found.amplitude,
            found.angle % np.float32(2 * np.pi),
            z,
            mean_phases,
            best,
            evidence,
            self._odds(evidence, misfit),
            misfit,
        )

    def _misfit(self, picks: Picks, z: Array, fitted: Array) -> Array:
        """(n,) from the (n, d) coefficients of the centred picks and of their fitted templates."""
        basis = self.landmarks.basis
        noise: Array = degrees_of_freedom(basis.m).sum()
        if picks.power is not None:
            fitted = basis.expand(basis.synthesize(fitted) * picks.power)
            noise = noise * picks.power.mean(axis=1)
        left = z - fitted
        return np.log(inner(left, left) / noise + 1e-6)

    def _odds(self, evidence: Array, misfit: Array) -> Array:
        """(n,) from the evidence, log p(pick | particle) / p(pick | empty), and the misfit."""
        population = self.landmarks.population
        middle, spread = population.misfit
        against_empty = evidence + np.log(1 / population.empty - 1)
        deviations = np.maximum(misfit - middle, 0) / spread
        against_junk = np.minimum(against_empty, 10 * (JUNK_DEVIATIONS - deviations))
        return np.where(deviations > JUNK_DEVIATIONS - 2, against_junk, against_empty)
