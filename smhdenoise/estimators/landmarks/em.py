"""Fitting landmarks by incremental expectation-maximisation.

Each fold of the picks meets landmarks that were made from the other folds only. This is the paper's
debiasing, eq. (57), again: an image would otherwise recognise its own noise.
"""

import operator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from smhdenoise.alignment.pairs import turned
from smhdenoise.alignment.prior import LEAST_MISFIT_SPREAD, Fits, Prior, misfit
from smhdenoise.alignment.search import SHORTLIST, ShiftGrid
from smhdenoise.arrays import Array, blocks, inner, joined, row_blocks
from smhdenoise.basis.spca import Scatter, principal_components
from smhdenoise.basis.spectral import SpectralBasis, mix
from smhdenoise.estimators.landmarks.align import Aligner
from smhdenoise.estimators.landmarks.centering import recentering_shifts
from smhdenoise.estimators.landmarks.mixture import Landmarks
from smhdenoise.observations.observed import Observations
from smhdenoise.robust import location_and_spread, typical, weighted_median
from smhdenoise.runtime import Runtime
from smhdenoise.validation.significance import SIGNIFICANCE
from smhdenoise.validation.split import FOLDS

#: The least prior variance of a coefficient, in noise variances. Signal that is too faint for PCA
#: may still show in one view.
LEAST_VARIANCE = 0.03
#: A landmark starts afresh if it has less than this share of the usual picks, or of the usual
#: energy: a faint one would only collect empty picks.
STARVED = 0.3
#: The random change that parts the halves of a split landmark, in prior standard deviations.
PERTURBATION = 0.15


@dataclass(frozen=True)
class SufficientStatistics:
    """What the M-step needs to know of n picks. Adding two gives those of both sets.

    A candidate's weight is its posterior probability times its amplitude.

    sums : (n_landmarks, d) the picks, aligned to each landmark and weighted.
    occupancy : (n_landmarks,) the sum of those weights: about the number of picks.
    offsets : (n_landmarks, 2) the sum of their shifts in the landmark's frame, weighted likewise.
    scatter : of the centred picks, for their covariance.
    shortlists : (n, s, 2) the shifts to try for each pick next time, headed by its best.
    """

    sums: Array
    occupancy: Array
    offsets: Array
    scatter: Scatter
    shortlists: Array
    fits: Fits

    def __add__(self, other: "SufficientStatistics") -> "SufficientStatistics":
        return SufficientStatistics(
            self.sums + other.sums,
            self.occupancy + other.occupancy,
            self.offsets + other.offsets,
            self.scatter + other.scatter,
            np.concatenate([self.shortlists, other.shortlists]),
            joined([self.fits, other.fits]),
        )


def sufficient_statistics(
    aligner: Aligner, images: Observations, shortlists: Array, grid: ShiftGrid | None
) -> SufficientStatistics:
    """The E-step on a block of picks. With a grid, their (n, s, 2) shortlists are made anew."""
    if grid is not None:
        shortlists = aligner.shortlist(images, grid)
    posterior, landmarks = aligner(images, shortlists), aligner.landmarks
    count, presence = len(landmarks.points), landmarks.prior.weights(posterior.fits)
    weight = presence[posterior.pick] * posterior.weight * np.clip(posterior.amplitude, 0, 2)
    mirrored, landmark = np.divmod(posterior.template, count)
    factors = posterior.mean_phases.conj() * np.where(weight > 1e-8, weight, 0)[:, None]
    m, groups = landmarks.basis.m, (landmark, count)
    # As y + ix, a shift is turned by a phase and mirrored by −conj.
    offsets = (posterior.shift @ [1, 1j]) * np.exp(-1j * posterior.angle) * weight
    y, x = offsets.real * (1 - 2 * mirrored), offsets.imag
    return SufficientStatistics(
        turned(posterior.coefficients, m, factors, mirrored=mirrored, groups=groups),
        np.bincount(landmark, weight, count),
        np.column_stack([np.bincount(landmark, part, count) for part in (y, x)]),
        Scatter.of(posterior.coefficients[posterior.best], m, presence),
        np.concatenate([posterior.fits.shifts[:, None], shortlists[:, 1:]], axis=1),
        posterior.fits,
    )


class LandmarkFit:
    """Landmarks in the making.

    images : training picks in random order. folds : (n,) the fold of each.
    count : the number of landmarks at the start, each a copy of a random pick.
    reach : the longest shift, or 0 to take the picks as centred.

    The state is each fold's latest `sums`, (FOLDS, n_landmarks, d), and `occupancy`,
    (FOLDS, n_landmarks), as in `SufficientStatistics`; the steerable PCA of centred picks, which
    is the prior of the landmarks themselves; and the `prior` of the picks.
    """

    def __init__(
        self,
        basis: SpectralBasis,
        images: Observations,
        folds: Array,
        count: int,
        reach: float,
        rng: np.random.Generator,
    ) -> None:
        self.basis, self.images, self.folds, self._rng = basis, images, folds, rng
        self.shortlists = np.zeros((len(images), SHORTLIST if reach else 1, 2), np.float32)
        first = images.take(slice(4 * row_blocks(len(images), len(basis.band))[0].stop))
        x, power = basis.expand(first.weighted()), misfit(first.energies, len(basis.band))
        ordinary = typical(power, SIGNIFICANCE)
        self.pca = principal_components(Scatter.of(x, basis.m, ordinary.astype("f4")), basis.m)
        middle, spread = location_and_spread(power)
        self.prior = replace(Prior.within(reach), misfit=(middle, max(spread, LEAST_MISFIT_SPREAD)))
        seeds = x[rng.choice(np.flatnonzero(ordinary), count, replace=count > ordinary.sum())]
        self.occupancy = np.full((FOLDS, count), 1 / FOLDS)
        self.sums = np.tile(seeds / FOLDS, (FOLDS, 1, 1))
        self._offsets = np.zeros((count, 2))

    @property
    def count(self) -> int:
        """The number of landmarks."""
        return self.occupancy.shape[1]

    def landmarks(
        self, without: int | None = None, more: SufficientStatistics | None = None
    ) -> Landmarks:
        """The M-step, from all folds but one and from any more picks.

        A landmark is its posterior mean. Along a principal component of signal variance s, it
        differs from the mean image by (sum − occupancy·mean) / (occupancy + 1/s).
        """
        others, pca = np.arange(FOLDS) != without, self.pca
        sums, occupancy = self.sums[others].sum(axis=0), self.occupancy[others].sum(axis=0)
        if more is not None:
            sums, occupancy = sums + more.sums, occupancy + more.occupancy
        deviation = mix((sums - occupancy[:, None] * pca.mean).astype(np.complex64), pca.mixture)
        deviation /= occupancy[:, None] + 1 / np.maximum(pca.signal, LEAST_VARIANCE)
        points = pca.mean + mix(deviation, pca.mixture.T)
        return Landmarks(self.basis, points, (occupancy + 1) / (occupancy + 1).sum(), self.prior)

    def iterate(self, size: int, scan: bool, runtime: Runtime) -> None:
        """One iteration of EM on the first `size` picks, with an M-step after every two folds.

        scan : whether to scan all shifts, or only to refine the known ones.
        """
        by_fold = []
        for pair in blocks(FOLDS, 2):
            folds = range(FOLDS)[pair]
            aligners = runtime.each(lambda fold: Aligner(self.landmarks(fold)), folds)
            rows = [np.flatnonzero(self.folds[:size] == fold) for fold in folds]
            found = expectations(aligners, self.images, self.shortlists, rows, scan, runtime)
            for fold, own, statistics in zip(folds, rows, found, strict=True):
                if statistics is not None:
                    self.sums[fold], self.occupancy[fold] = statistics.sums, statistics.occupancy
                    self.shortlists[own] = statistics.shortlists
                    by_fold.append(statistics)
        total = reduce(operator.add, by_fold)
        self._offsets = total.offsets / (total.occupancy[:, None] + 1)
        if total.scatter.weight >= FOLDS:
            self.pca = principal_components(total.scatter, self.basis.m)
        self.prior = self.prior.learned(total.fits)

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
        kept = occupancy >= STARVED * occupancy.mean()
        kept &= energy >= STARVED * weighted_median(energy, occupancy + 1e-6)
        kept &= self._rng.permutation(len(occupancy)) >= drop * len(occupancy)
        kept[occupancy.argmax()] = True
        copies = kept.astype(int)
        for _ in range(count - kept.sum()):
            copies[np.argmax(np.where(kept, occupancy / np.maximum(copies, 1), -1))] += 1
        parent = np.repeat(np.arange(len(occupancy)), copies)
        share, pca = 1 / copies[parent], self.pca
        noise = self._rng.standard_normal((len(parent), len(pca.m), 2)) @ [1, 1j]
        noise = np.where(pca.m > 0, noise, noise.real)
        perturbation = (noise * np.sqrt(pca.signal)) @ pca.mixture
        perturbation *= PERTURBATION * (share < 1)[:, None]
        self.occupancy, self._offsets = self.occupancy[:, parent] * share, self._offsets[parent]
        sums = self.sums[:, parent] * share[:, None] + self.occupancy[..., None] * perturbation
        self.sums = sums.astype(np.complex64)


def expectations(
    aligners: list[Aligner],
    images: Observations,
    shortlists: Array,
    rows: list[Array],
    scan: bool,
    runtime: Runtime,
) -> list[SufficientStatistics | None]:
    """The E-step of each aligner on its own rows, on all threads; None where it has no row."""
    reach = aligners[0].landmarks.prior.searched_reach * scan
    grid = aligners[0].search.shift_grid(reach) if reach else None
    width = 2 * images.data.shape[1]
    tasks = [(k, own[part]) for k, own in enumerate(rows) for part in row_blocks(len(own), width)]

    def expect(task: tuple[int, Array]) -> SufficientStatistics:
        k, some = task
        return sufficient_statistics(aligners[k], images.take(some), shortlists[some], grid)

    totals: list[SufficientStatistics | None] = [None] * len(rows)
    for (k, _), found in zip(tasks, runtime.each(expect, tasks), strict=True):
        total = totals[k]
        totals[k] = found if total is None else total + found
    return totals
