"""Fitting landmarks by incremental expectation-maximisation.

The picks are dealt into folds, and each fold meets landmarks made from the other folds only.
This is the paper's debiasing again: an image would otherwise recognise its own noise.
"""

import operator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from smhdenoise.arrays import Array, complex_view, inner, real_view
from smhdenoise.basis.spca import Scatter, degrees_of_freedom, principal_components
from smhdenoise.basis.spectral import SpectralBasis, mix
from smhdenoise.landmarks.align import Aligner, probability
from smhdenoise.landmarks.centering import agreeing_shifts
from smhdenoise.landmarks.model import Landmarks, Picks, Population
from smhdenoise.landmarks.search import Search
from smhdenoise.robust import location_and_spread, typical, weighted_median
from smhdenoise.runtime import Runtime

FOLDS = 6
#: The most picks in a task.
BLOCK = 192
#: The guesses weighed for each pick, and at how many angles.
GUESSES, ANGLES = 4, 64
#: The shifts that each pick keeps from a wide search.
SHORTLIST = 4
#: The least prior variance of a coefficient: signal too faint for PCA may still show in a view.
FAINT = 0.03
#: The components of the coarse scan, their highest angular frequency, and the share of their
#: power that its band keeps.
COARSE_COMPONENTS, COARSE_FREQUENCY, COARSE_POWER = 72, 14, 0.99
#: The spacing of scanned shifts, in periods of the landmarks' root-mean-square frequency.
GRID_STEP = 0.25
#: A landmark starts afresh if it has less than this share of the usual picks, or of the usual
#: energy: a faint one would only collect empty picks.
STARVED = 0.3
#: The size of the random push that parts the halves of a split landmark, in prior deviations.
NUDGE = 0.15
#: Limits on the spread of amplitudes. With a wider one an empty pick passes for a faint particle.
CONTRAST_RANGE = (0.03, 0.15)
LEAST_MISFIT_SPREAD = 0.02


@dataclass(frozen=True)
class Tally:
    """What picks add to the landmarks, and what was learnt of each pick.

    sums : (K, d) the picks, aligned and weighted; `mass` (K,) is the sum of those weights.
    offsets : (K, 2) their shifts in the landmark's frame, weighted likewise.
    shifts : (n, s, 2) each pick's shortlist, headed by its best shift.
    facts : (n, 3) its probability of being a particle, amplitude and misfit.
    """

    sums: Array
    mass: Array
    offsets: Array
    scatter: Scatter
    shifts: Array
    facts: Array

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.sums + other.sums,
            self.mass + other.mass,
            self.offsets + other.offsets,
            self.scatter + other.scatter,
            np.concatenate([self.shifts, other.shifts]),
            np.concatenate([self.facts, other.facts]),
        )


def _tally(shared: tuple[Aligner, Array | None], picks: Picks) -> Tally:
    aligner, grid = shared
    if grid is not None:
        picks = replace(picks, shifts=aligner.guesser.shortlist(picks, grid, picks.shifts.shape[1]))
    found, model = aligner(picks), aligner.model
    count = len(model.points)
    present = probability(found.odds)
    weight = present[found.pick] * found.weight * np.clip(found.amplitude, 0, 2)
    members = np.zeros((2 * count, len(weight)), np.float32)
    members[found.template, np.arange(len(weight))] = np.where(weight > 1e-8, weight, 0)
    sums = complex_view(members @ real_view(found.coefficients * found.turn.conj()))
    offsets = members @ ((found.shift @ [1, 1j]) * np.exp(-1j * found.angle))
    offsets = offsets[:count] - offsets[count:].conj()
    mass = np.bincount(found.template % count, weight, count)
    best = found.best
    shifts = np.concatenate([found.shift[best, None], picks.shifts[:, 1:]], axis=1)
    facts = np.column_stack([present, found.amplitude[best], found.misfit])
    scatter = Scatter.of(found.coefficients[best], model.basis.m, present)
    return Tally(
        sums[:count] + sums[count:].conj(),
        mass,
        real_view(offsets[:, None]),
        scatter,
        shifts,
        facts,
    )


class Fit:
    """Landmarks in the making. Pick i is in fold i mod FOLDS.

    shift : the first guess at the spread of the shifts, or 0 to take the picks as centred.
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
        self._learn_prior(Scatter.of(x, basis.m, ordinary.astype(np.float32)))
        middle, spread = location_and_spread(power)
        self.population = Population(shift, misfit=(middle, max(spread, LEAST_MISFIT_SPREAD)))
        seeds = x[rng.choice(np.flatnonzero(ordinary), count, replace=count > ordinary.sum())]
        self.mass = np.full((FOLDS, count), 1 / FOLDS)
        self.sums = np.tile(seeds / FOLDS, (FOLDS, 1, 1))
        self._offsets = np.zeros((count, 2))

    def model(self, without: int | None = None) -> Landmarks:
        """The landmarks of all folds but one, shrunk toward the mean image."""
        others = np.arange(FOLDS) != without
        sums, mass = self.sums[others].sum(axis=0), self.mass[others].sum(axis=0)
        prior = self.prior
        deviation = mix((sums - mass[:, None] * prior.mean).astype(np.complex64), prior.mixture)
        deviation /= mass[:, None] + 1 / np.maximum(prior.signal, FAINT)
        points = prior.mean + mix(deviation, prior.mixture.T)
        return Landmarks(self.basis, points, (mass + 1) / (mass + 1).sum(), self.population)

    def aligner(self, without: int, guesses: int, angles: int) -> Aligner:
        return Aligner(self.model(without), Search(self._coarse, self._mixture, guesses, angles))

    def sweep(self, size: int, reach: float, runtime: Runtime) -> None:
        """Visit the first `size` picks, fold by fold; with a `reach`, by a wide search."""
        tallies, grid = [], self.grid(reach)
        for fold in range(FOLDS):
            rows = np.arange(fold, min(size, len(self.picks)), FOLDS)
            parts = np.array_split(rows, 2 * -(-len(rows) // (2 * BLOCK)))
            tasks = (self.picks.take(part) for part in parts if len(part))
            shared = self.aligner(fold, GUESSES, ANGLES), grid
            tally = reduce(operator.add, runtime.map(_tally, tasks, shared))
            self.sums[fold], self.mass[fold] = tally.sums, tally.mass
            self.picks.shifts[rows] = tally.shifts
            tallies.append(tally)
        total = reduce(operator.add, tallies)
        self._offsets = total.offsets / (total.mass[:, None] + 1)
        if total.scatter.weight >= FOLDS:
            self._learn_prior(total.scatter)
        self._learn_population(total.shifts[:, 0], total.facts)

    def recenter(self) -> None:
        """Move the landmarks until their centres agree."""
        ramps = self.basis.band.ramps(agreeing_shifts(self.model(), self._offsets))
        for fold in range(FOLDS):
            self.sums[fold] = self.basis.expand(self.basis.synthesize(self.sums[fold]) * ramps)

    def regrow(self, count: int, drop: float = 0.0) -> None:
        """Drop starved landmarks, and split the fullest until there are `count`.

        drop : a share of the landmarks that is dropped at random as well.
        """
        mass, points = self.mass.sum(axis=0), self.model().points
        energy = inner(points, points)
        alive = (mass >= STARVED * mass.mean()) & (
            energy >= STARVED * weighted_median(energy, mass + 1e-6)
        )
        alive &= self._rng.permutation(len(mass)) >= drop * len(mass)
        alive[mass.argmax()] = True
        copies = alive.astype(int)
        for _ in range(count - alive.sum()):
            copies[np.argmax(np.where(alive, mass / np.maximum(copies, 1), -1))] += 1
        parent = np.repeat(np.arange(len(mass)), copies)
        share = 1 / copies[parent]
        prior = self.prior
        noise = self._rng.standard_normal((len(parent), len(prior.m), 2)) @ [1, 1j]
        nudge = (np.where(prior.m > 0, noise, noise.real) * np.sqrt(prior.signal)) @ prior.mixture
        nudge *= NUDGE * (share < 1)[:, None]
        self.mass, self._offsets = self.mass[:, parent] * share, self._offsets[parent]
        sums = self.sums[:, parent] * share[:, None] + self.mass[..., None] * nudge
        self.sums = sums.astype(np.complex64)

    def _learn_prior(self, scatter: Scatter) -> None:
        """The covariance of the centred picks; its strongest components serve the coarse scan."""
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

    def _learn_population(self, shifts: Array, facts: Array) -> None:
        present, amplitude, misfit = facts.T
        weights, old, model = present + 1e-6, self.population, self.model()
        stiffness = 2 * np.pi**2 * np.median(np.abs(model.spectra) ** 2 @ self.basis.band.radius**2)
        # The found values scatter less than the true ones, by the doubt that is left about them.
        doubt = old.shift**2 / (1 + old.shift**2 * stiffness)
        shift = np.sqrt(np.average((shifts**2).mean(axis=1), weights=weights) + doubt)
        doubt = 1 / (old.contrast**-2 + np.median(inner(model.points, model.points)))
        contrast = np.sqrt(np.average((amplitude - 1) ** 2, weights=weights) + doubt)
        middle, spread = location_and_spread(misfit[present >= min(np.median(present), 0.5)])
        self.population = Population(
            max(float(shift), 1e-3) if old.shift else 0.0,
            float(np.clip(contrast, *CONTRAST_RANGE)),
            float(np.clip(1 - present.mean(), 0.01, 0.9)),
            (middle, max(spread, LEAST_MISFIT_SPREAD)),
        )

    def grid(self, reach: float) -> Array | None:
        """Hexagonal shifts, close enough that the match with a landmark survives between them."""
        if not reach:
            return None
        power = (np.abs(self.model().spectra) ** 2).sum(axis=0) + 1e-20
        step = GRID_STEP / np.sqrt(power @ self.basis.band.radius**2 / power.sum())
        step = max(step, reach / 10)
        i, j = np.mgrid[-13:14, -13:14].reshape(2, -1)
        grid = step * np.column_stack([i * np.sqrt(0.75), j + i % 2 / 2])
        return grid[np.hypot(*grid.T) <= reach].astype(np.float32)
