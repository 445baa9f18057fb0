"""The E-step: the posterior of each pick over landmarks, mirrors, angles, shifts and amplitudes.

A search names the likeliest templates, each with its shift. These candidates are weighed at all K
angles in the full basis. At amplitude 1 the likelihood is the paper's kernel, eq. (44), with
ε = 2σ². Amplitudes are integrated out exactly, and shifts by Laplace's approximation.
"""

from dataclasses import dataclass

import numpy as np

from smhdenoise.alignment.matching import ranked
from smhdenoise.alignment.pairs import PairGrid, turned
from smhdenoise.alignment.posterior import KEPT_POSES, MARGIN, NEGLIGIBLE, in_contention, weigh
from smhdenoise.alignment.prior import Fits, misfit
from smhdenoise.alignment.search import SHORTLIST, ShiftGrid, TemplateSearch, compressed
from smhdenoise.arrays import Array, inner
from smhdenoise.basis.spectral import mix
from smhdenoise.estimators.landmarks.mixture import Landmarks
from smhdenoise.estimators.landmarks.shifts import ShiftRefiner, shift_hessians
from smhdenoise.observations.observed import Observations

#: The angles at which a candidate is weighed. A thorough alignment takes twice as many.
ANGLES = 64
#: The landmarks against which all shifts are scanned. With half as many, 0.3 dB are lost.
SCANNED_LANDMARKS = 32


@dataclass(frozen=True)
class Posterior:
    """The candidate poses of n picks, sorted by pick, and what they say of each pick.

    pick, template : (n_candidates,) indices.
    shift : (n_candidates, 2) where the particle lies.
    weight : (n_candidates,) the probability, were the pick a particle. Those of a pick sum to 1.
    amplitude : (n_candidates,) the posterior mean of the factor on the template.
    angle : (n_candidates,) the likeliest α that turns the template onto the pick.
    coefficients : (n_candidates, d) of the pick, centred from that shift.
    mean_phases : (n_candidates, n_m) the posterior mean of exp(imα), eq. (6), for m = 0, 1, ...
    best : (n,) the index of each pick's likeliest candidate.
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
    fits: Fits

    def mean_spectra(self, landmarks: Landmarks, shifts: Array) -> Array:
        """(n, len(band)) each pick's posterior mean, were it a particle.

        shifts : (n, 2) the place in each pick that is brought to the centre.
        """
        basis, n = landmarks.basis, len(self.best)
        factors = self.mean_phases * (self.amplitude * self.weight)[:, None]
        if not landmarks.prior.shift:
            groups = self.pick, n
            mean = turned(landmarks.templates, basis.m, factors, rows=self.template, groups=groups)
            return basis.synthesize(mean)
        some = np.flatnonzero(self.weight > NEGLIGIBLE)
        fitted = turned(landmarks.templates, basis.m, factors[some], rows=self.template[some])
        spectra = basis.synthesize(fitted, self.shift[some] - shifts[self.pick[some]])
        flat, ones = np.zeros(len(basis.band), int), np.ones((len(some), 1), np.complex64)
        return turned(spectra, flat, ones, groups=(self.pick[some], n))


class Aligner:
    """One set of landmarks, ready to give the `Posterior` of any number of picks.

    thorough : whether to weigh twice as many shifts, candidates and angles.
    """

    def __init__(self, landmarks: Landmarks, thorough: bool = False) -> None:
        self.landmarks, self._effort = landmarks, 1 + thorough
        m, prior, count = landmarks.basis.m, landmarks.prior, len(landmarks.points)
        self._grid = PairGrid(m, ANGLES * self._effort, range(m.max() + 1))
        small, mixture = compressed(landmarks.basis, landmarks.points)
        templates = mix(landmarks.templates, mixture)
        points = templates[:count]
        amplitude_term = np.log1p(prior.amplitude**2 * inner(points, points)) / 2
        log_shares = landmarks.log_shares[:count] - amplitude_term
        self.search = TemplateSearch(small, points, prior, log_shares)
        self._log_priors, self._resolved = landmarks.log_shares, np.zeros(2 * count)
        if not prior.shift:
            return
        # The halves of a split landmark lie side by side, so an even stride spreads over the views.
        scanned = np.unique(np.linspace(0, count - 1, SCANNED_LANDMARKS).astype(int))
        self._scan = TemplateSearch(small, points[scanned], prior)
        derivatives = landmarks.shift_derivatives()
        self._refine = ShiftRefiner(small, templates, mix(derivatives, mixture), ANGLES)
        # Laplace's approximation of the integral over the shift.
        curvature = np.eye(2) + prior.shift**2 * shift_hessians(derivatives)
        self._log_priors = self._log_priors - np.log(np.linalg.det(curvature)) / 2
        self._resolved = 1 - np.linalg.trace(np.linalg.inv(curvature)) / 2

    def shortlist(self, images: Observations, grid: ShiftGrid) -> Array:
        """(n, s, 2): each pick's likeliest shifts on a grid, the best first."""
        return self._scan.shortlist(images, grid, SHORTLIST * self._effort)

    def __call__(self, images: Observations, shifts: Array | None = None) -> Posterior:
        """shifts : (n, s, 2) near which each particle is looked for; by default, the centre."""
        landmarks, prior, n = self.landmarks, self.landmarks.prior, len(images)
        spectra = images.weighted()
        shifts = np.zeros((n, 1, 2), np.float32) if shifts is None else shifts
        templates, shifts, alive = self._candidates(images, spectra, shifts)
        pick, template, shift = np.nonzero(alive)[0], templates[alive], shifts[alive]
        energy = landmarks.energies(images)[pick, template % len(landmarks.points)]
        if prior.shift:
            z = landmarks.basis.expand(spectra, shift, pick)
        else:
            z = landmarks.basis.expand(spectra)[pick]

        # Over the angles of each candidate.
        found = self._grid.compare(
            z, None, landmarks.templates, template, energy=energy, amplitude_spread=prior.amplitude
        )
        amplitude_curvature = 1 + prior.amplitude**2 * energy
        values = np.full(alive.shape, -np.inf)
        values[alive] = found.likelihood + np.log(found.mass / np.sqrt(amplitude_curvature))
        values[alive] += self._log_priors[template] + prior.of_shifts(shift)

        # Over the candidates of each pick.
        weights, evidence = weigh(values)
        best = np.searchsorted(pick, np.arange(n)) + values.argmax(axis=1)
        amplitude = found.amplitude[best]
        explained = amplitude * (2 * found.peak[best] - amplitude * energy[best])
        resolved = self._resolved[template[best]], 1 - 1 / amplitude_curvature[best]
        left = misfit(images.energies - explained, spectra.shape[1])
        return Posterior(
            pick,
            template,
            shift,
            weights[alive],
            found.amplitude,
            found.angle % np.float32(2 * np.pi),
            z,
            found.phases.T.copy(),
            best,
            Fits(evidence, left, shift[best], amplitude, np.column_stack(resolved)),
        )

    def _candidates(
        self, images: Observations, spectra: Array, listed: Array
    ) -> tuple[Array, Array, Array]:
        """Each pick's likeliest (n, c) templates, the best first; their (n, c, 2) shifts; and the
        (n, c) mask of those that are worth weighing."""
        prior, count = self.landmarks.prior, KEPT_POSES * self._effort
        rows = np.arange(len(images))[:, None]
        # Between the listed shifts a correlation can be poor, so more are refined than are kept.
        matches = self.search.match(images, listed)[1]
        templates, which, values = matches.best(count + KEPT_POSES * bool(prior.shift))
        shifts = listed[rows, which]
        if prior.shift:
            contending = in_contention(values)
            pick, template = np.nonzero(contending)[0], templates[contending]
            moved, correlation = self._refine(
                spectra, pick, template, shifts[contending], prior.shift
            )
            energy = self.search.energies(images)[pick, template % len(self.landmarks.points)]
            shifts[contending], values[...] = moved, -np.inf
            values[contending] = prior.log_likelihood(correlation + prior.of_shifts(moved), energy)
            values += self.landmarks.log_shares[templates]
            best = rows, ranked(values, count)
            templates, shifts, values = templates[best], shifts[best], values[best]
        return templates, shifts, values >= values[:, :1] - MARGIN
