"""Fitting landmarks by incremental expectation-maximisation.

The picks are dealt into folds, and each fold meets landmarks made from the other folds only.
This is the paper's debiasing, eq. (57), again: an image would otherwise recognise its own noise.
"""

import operator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from smhdenoise.arrays import Array, blocks, inner
from smhdenoise.basis.spca import Scatter, degrees_of_freedom, principal_components
from smhdenoise.basis.spectral import SpectralBasis, mix
from smhdenoise.graph.pairs import turned
from smhdenoise.graph.scan import hexagonal
from smhdenoise.landmarks.align import Aligner
from smhdenoise.landmarks.centering import recentering_shifts
from smhdenoise.landmarks.model import Landmarks, Picks, Population
from smhdenoise.landmarks.search import SearchSettings
from smhdenoise.logistic import expit
from smhdenoise.robust import location_and_spread, typical, weighted_median
from smhdenoise.runtime import Runtime

#: The parts into which the picks are dealt.
FOLDS = 6
#: The folds that meet their landmarks at the same time, and the most picks in a task.
AT_ONCE, BLOCK = 2, 400
#: The candidates weighed for each pick, and at how many angles.
CANDIDATES, ANGLES = 4, 64
#: The shifts that each pick keeps from a global search.
SHORTLIST = 4
#: The least prior variance of a coefficient: signal too faint for PCA may still show in a view.
FAINT = 0.03
#: The components of the coarse search, their highest angular frequency, and the share of their
#: power that its band keeps.
COARSE_COMPONENTS, COARSE_FREQUENCY, COARSE_POWER = 72, 14, 0.99
#: The spacing of searched shifts, in periods of the landmarks' root-mean-square frequency.
GRID_STEP = 0.25
#: A landmark starts afresh if it has less than this share of the usual picks, or of the usual
#: energy: a faint one would only collect empty picks.
LEAST_SHARE = 0.3
#: The random change that parts the halves of a split landmark, in prior standard deviations.
PERTURBATION = 0.15
#: Limits on the spread of amplitudes. With a wider one an empty pick passes for a faint particle.
CONTRAST_RANGE = (0.03, 0.15)
LEAST_MISFIT_SPREAD = 0.02


@dataclass(frozen=True)
class SufficientStatistics:
    """What the M-step needs to know of n picks. Adding two gives those of both sets.

    A candidate's weight is its posterior probability times its amplitude.

    sums : (n_landmarks, d) the picks, aligned to each landmark and weighted.
    occupancy : (n_landmarks,) the sum of those weights: about the number of picks.
    offsets : (n_landmarks, 2) the sum of their shifts in the landmark's frame, weighted likewise.
    scatter : of the centred picks, for their covariance.
    shifts : (n, n_listed, 2) each pick's shortlist, headed by its best shift.
    presence : (n,) its probability of being a particle.
    amplitude, misfit : (n,) at its likeliest pose.
    """

    sums: Array
    occupancy: Array
    offsets: Array
    scatter: Scatter
    shifts: Array
    presence: Array
    amplitude: Array
    misfit: Array

    def __add__(self, other: "SufficientStatistics") -> "SufficientStatistics":
        return SufficientStatistics(
            self.sums + other.sums,
            self.occupancy + other.occupancy,
            self.offsets + other.offsets,
            self.scatter + other.scatter,
            np.concatenate([self.shifts, other.shifts]),
            np.concatenate([self.presence, other.presence]),
            np.concatenate([self.amplitude, other.amplitude]),
            np.concatenate([self.misfit, other.misfit]),
        )


def sufficient_statistics(
    aligner: Aligner, grid: Array | None, picks: Picks
) -> SufficientStatistics:
    """The E-step on a block of picks.

    grid : (n_shifts, 2) of a global search, or None to search only near each pick's shortlist.
    """
    if grid is not None:
        listed = aligner.coarse_search.shortlist(picks, grid, picks.shifts.shape[1])
        picks = replace(picks, shifts=listed)
    posterior, landmarks = aligner(picks), aligner.landmarks
    count = len(landmarks.points)
    presence = expit(posterior.odds)
    weight = presence[posterior.pick] * posterior.weight * np.clip(posterior.amplitude, 0, 2)
    mirrored, landmark = np.divmod(posterior.template, count)
    factors = posterior.mean_phases.conj() * np.where(weight > 1e-8, weight, 0)[:, None]
    m, groups = landmarks.basis.m, (landmark, count)
    sums = turned(posterior.coefficients, m, factors, mirrored=mirrored, groups=groups)
    # As y + ix, a shift is turned by a phase and mirrored by −conj.
    offsets = (posterior.shift @ [1, 1j]) * np.exp(-1j * posterior.angle) * weight
    y, x = offsets.real * (1 - 2 * mirrored), offsets.imag
    occupancy = np.bincount(landmark, weight, count)
    best = posterior.best
    shifts = np.concatenate([posterior.shift[best, None], picks.shifts[:, 1:]], axis=1)
    scatter = Scatter.of(posterior.coefficients[best], m, presence)
    return SufficientStatistics(
        sums,
        occupancy,
        np.column_stack([np.bincount(landmark, part, count) for part in (y, x)]),
        scatter,
        shifts,
        presence,
        posterior.amplitude[best].astype(float),
        posterior.misfit.astype(float),
    )


class Fit:
    """Landmarks in the making. Pick i is in fold i mod FOLDS.

    count : the number of landmarks at the start, each a copy of a random pick.
    shift : the initial standard deviation of the shifts, or 0 to take the picks as centred.

    The state is each fold's latest `sums`, (FOLDS, n_landmarks, d), and `occupancy`,
    (FOLDS, n_landmarks), as in `SufficientStatistics`; the `prior` of the landmarks, which is
    the steerable PCA of the centred picks; and the `population`.
    """

    def __init__(
        self, basis: SpectralBasis, picks: Picks, count: int, shift: float, rng: np.random.Generator
    ) -> None:
        self.basis, self._rng = basis, rng
        listed = SHORTLIST if shift else 1
        self.picks = replace(picks, shifts=np.zeros((len(picks), listed, 2), np.float32))
        x = basis.expand(picks.spectra[:2000])
        power = np.log(inner(x, x) / degrees_of_freedom(basis.m).sum() + 1e-6)
        ordinary = typical(power, 3)
        self._update_prior(Scatter.of(x, basis.m, ordinary.astype(np.float32)))
        middle, spread = location_and_spread(power)
        self.population = Population(shift, misfit=(middle, max(spread, LEAST_MISFIT_SPREAD)))
        seeds = x[rng.choice(np.flatnonzero(ordinary), count, replace=count > ordinary.sum())]
        self.occupancy = np.full((FOLDS, count), 1 / FOLDS)
        self.sums = np.tile(seeds / FOLDS, (FOLDS, 1, 1))
        self._offsets = np.zeros((count, 2))

    @property
    def count(self) -> int:
        """The number of landmarks."""
        return self.occupancy.shape[1]

    def landmarks(self, without: int | None = None) -> Landmarks:
        """The M-step, from all folds but one: each landmark's posterior mean under the prior.

        Along a principal component of signal variance s, a landmark differs from the mean image
        by (sum − occupancy·mean) / (occupancy + 1/s).
        """
        others = np.arange(FOLDS) != without
        sums, occupancy = self.sums[others].sum(axis=0), self.occupancy[others].sum(axis=0)
        prior = self.prior
        centered = (sums - occupancy[:, None] * prior.mean).astype(np.complex64)
        deviation = mix(centered, prior.mixture)
        deviation /= occupancy[:, None] + 1 / np.maximum(prior.signal, FAINT)
        points = prior.mean + mix(deviation, prior.mixture.T)
        shares = (occupancy + 1) / (occupancy + 1).sum()
        return Landmarks(self.basis, points, shares, self.population)

    def aligner(self, without: int, candidates: int, angles: int) -> Aligner:
        """The aligner for the picks of fold `without`. See `SearchSettings` for the rest."""
        settings = SearchSettings(self._coarse, self._mixture, candidates, angles)
        return Aligner(self.landmarks(without), settings)

    def iterate(self, size: int, reach: float, runtime: Runtime) -> None:
        """One iteration of EM on the first `size` picks, with an M-step after every few folds.

        reach : the radius of a global search of the shifts, or 0 to refine the known ones.
        """
        by_fold, grid = [], self.grid(reach)
        for folds in blocks(FOLDS, AT_ONCE):
            own = range(FOLDS)[folds]
            aligners = runtime.each(lambda fold: self.aligner(fold, CANDIDATES, ANGLES), own)
            rows = [np.arange(fold, min(size, len(self.picks)), FOLDS) for fold in own]
            count = -(-len(rows[0]) // BLOCK)
            tasks = [
                (aligner, part)
                for aligner, some in zip(aligners, rows, strict=True)
                for part in np.array_split(some, count)
            ]
            found = runtime.each(
                lambda task: sufficient_statistics(task[0], grid, self.picks.take(task[1])), tasks
            )
            for fold, some, part in zip(own, rows, blocks(len(found), count), strict=True):
                statistics = reduce(operator.add, found[part])
                self.sums[fold], self.occupancy[fold] = statistics.sums, statistics.occupancy
                self.picks.shifts[some] = statistics.shifts
                by_fold.append(statistics)
        total = reduce(operator.add, by_fold)
        self._offsets = total.offsets / (total.occupancy[:, None] + 1)
        if total.scatter.weight >= FOLDS:
            self._update_prior(total.scatter)
        self._update_population(total)

    def recenter(self) -> None:
        """Move the landmarks until their centres agree."""
        shifts = np.tile(recentering_shifts(self.landmarks(), self._offsets), (FOLDS, 1))
        moved = self.basis.synthesize(self.sums.reshape(len(shifts), -1), shifts)
        self.sums = self.basis.expand(moved).reshape(self.sums.shape)

    def split(self, count: int, drop: float = 0.0) -> None:
        """Drop nearly empty and faint landmarks, and split the fullest until there are `count`.

        drop : a share of the landmarks that is dropped at random as well.
        """
        occupancy, points = self.occupancy.sum(axis=0), self.landmarks().points
        energy = inner(points, points)
        kept = occupancy >= LEAST_SHARE * occupancy.mean()
        kept &= energy >= LEAST_SHARE * weighted_median(energy, occupancy + 1e-6)
        kept &= self._rng.permutation(len(occupancy)) >= drop * len(occupancy)
        kept[occupancy.argmax()] = True
        copies = kept.astype(int)
        for _ in range(count - kept.sum()):
            copies[np.argmax(np.where(kept, occupancy / np.maximum(copies, 1), -1))] += 1
        parent = np.repeat(np.arange(len(occupancy)), copies)
        share = 1 / copies[parent]
        prior = self.prior
        noise = self._rng.standard_normal((len(parent), len(prior.m), 2)) @ [1, 1j]
        noise = np.where(prior.m > 0, noise, noise.real)
        perturbation = (noise * np.sqrt(prior.signal)) @ prior.mixture
        perturbation *= PERTURBATION * (share < 1)[:, None]
        self.occupancy, self._offsets = self.occupancy[:, parent] * share, self._offsets[parent]
        sums = self.sums[:, parent] * share[:, None] + self.occupancy[..., None] * perturbation
        self.sums = sums.astype(np.complex64)

    def _update_prior(self, scatter: Scatter) -> None:
        """The covariance of the centred picks; its strongest components serve the coarse search."""
        self.prior = prior = principal_components(scatter, self.basis.m)
        strength = prior.signal + (prior.mixture @ prior.mean) ** 2 + 1e-6
        strength *= prior.m <= COARSE_FREQUENCY
        coarse = np.sort(np.argsort(-strength)[:COARSE_COMPONENTS])
        self._mixture = prior.mixture[coarse]
        basis = self.basis.mixed(prior.m[coarse], self._mixture)
        radii, counts = np.unique(basis.band.radius, return_counts=True)
        power = np.cumsum(strength[coarse] @ basis.profiles**2 * counts)
        limit = radii[np.searchsorted(power, COARSE_POWER * power[-1])]
        self._coarse = basis.narrowed(max(limit, 4) + 0.01)

    def _update_population(self, total: SufficientStatistics) -> None:
        """The M-step for the spread of the shifts, amplitudes and misfits, and the empty share."""
        shifts, presence = total.shifts[:, 0], total.presence
        amplitude, misfit = total.amplitude, total.misfit
        weights, old, landmarks = presence + 1e-6, self.population, self.landmarks()
        radius = self.basis.band.radius
        hessian = 2 * np.pi**2 * np.median(np.abs(landmarks.spectra) ** 2 @ radius**2)
        # The estimates scatter less than the true values, by their posterior variance.
        uncertainty = old.shift**2 / (1 + old.shift**2 * hessian)
        shift = np.sqrt(np.average((shifts**2).mean(axis=1), weights=weights) + uncertainty)
        uncertainty = 1 / (old.contrast**-2 + np.median(inner(landmarks.points, landmarks.points)))
        contrast = np.sqrt(np.average((amplitude - 1) ** 2, weights=weights) + uncertainty)
        middle, spread = location_and_spread(misfit[presence >= min(np.median(presence), 0.5)])
        self.population = Population(
            max(float(shift), 1e-3) if old.shift else 0.0,
            float(np.clip(contrast, *CONTRAST_RANGE)),
            float(np.clip(1 - presence.mean(), 0.01, 0.9)),
            (middle, max(spread, LEAST_MISFIT_SPREAD)),
        )

    def grid(self, reach: float) -> Array | None:
        """(n_shifts, 2) a hexagonal grid of shifts up to `reach`, or None if that is 0.

        It is fine enough that the correlation with a landmark survives between its points.
        """
        if not reach:
            return None
        power = (np.abs(self.landmarks().spectra) ** 2).sum(axis=0) + 1e-20
        step = GRID_STEP / np.sqrt(power @ self.basis.band.radius**2 / power.sum())
        return hexagonal(max(step, reach / 10), reach)
