"""How many landmarks to fit, on how many picks, and over what range of shifts."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.landmarks.align import Aligner
from smhdenoise.landmarks.centering import excess_motion
from smhdenoise.landmarks.fit import FOLDS, Fit
from smhdenoise.landmarks.model import Model, Picks
from smhdenoise.runtime import Runtime

#: The most picks that the landmarks are fitted on.
SAMPLE = 20_000
#: The widest search that the data may choose, as a share of the box.
WIDEST_SHIFT = 0.15
#: Picks count as centred if `excess_motion` is below this.
CENTERED = 1.15
#: With less signal than this per image, in noise variances, landmarks would be made of noise.
LEAST_ENERGY = 12.0
#: The fewest picks for each landmark.
LEAST_MEMBERS = 10
#: The rounds of a fit: the share of the landmarks, the picks for each, and the sweeps.
PILOT = (0.25, 40, 3)
CENTERED_ROUNDS = [(0.5, 40, 2), (1, 40, 2)]
SHIFTED_ROUNDS = [PILOT, (0.5, 40, 3), (1, 40, 3), (1, 100, 2)]
#: A small set is swept further, until this many picks have been visited.
LEAST_VISITS = 40_000
DENSITY = 0.8
GUESSES = (4, 8)


@dataclass(frozen=True)
class Landmarks:
    """A finished fit.

    aligners : for each fold, the landmarks made without it and the final search.
    whole : the landmarks of all folds.
    reach : the range of the final search, as a share of the box; 0 if the picks are centred.
    """

    aligners: list[Aligner]
    whole: Model
    reach: float


def fit_landmarks(
    basis: SpectralBasis,
    picks: Picks,
    count: int | None,
    max_shift: float | None,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Landmarks | None:
    """Landmarks for a sample of picks in random order, or None if they hold too little signal.

    count, max_shift : None leaves each to the data.
    """
    count = count or int(DENSITY * np.sqrt(len(picks)))
    count = max(min(count, len(picks) // LEAST_MEMBERS), 1)
    first = max(round(PILOT[0] * count), min(count, 4))
    fit = Fit(basis, picks, first, 0.0, rng)
    if _energy(fit) < LEAST_ENERGY:
        return None
    if not max_shift:
        _round(fit, first, PILOT[1] * first, PILOT[2], 0.0, runtime)
    reach = max_shift or 0.0
    if max_shift is None:
        found = Aligner(fit.model(0), fit.search(0, 4, 64))(
            picks.take(slice(0, 600 * FOLDS, FOLDS))
        )
        reach = WIDEST_SHIFT if excess_motion(fit.model(0), found) > CENTERED else 0.0
    rounds = list(SHIFTED_ROUNDS if reach else CENTERED_ROUNDS)
    if reach:
        fit = Fit(basis, picks, first, reach / 3, rng)
        visits = sum(min(members * share * count, len(picks)) * n for share, members, n in rounds)
        rounds += [(1, 100, 2)] * int(np.clip((LEAST_VISITS - visits) / (2 * len(picks)), 0, 4))
    limit = reach
    for index, (share, members, sweeps) in enumerate(runtime.steps(rounds, "Landmarks")):
        number = max(round(share * count), first)
        if index or not reach:
            fit.regrow(number)
        _round(fit, number, members * number, sweeps, reach, runtime)
        if reach and max_shift is None:
            reach = min(limit, 3.5 * fit.population.shift)
    search = fit.search(reach, GUESSES[1], 128, polish=True)
    aligners = [Aligner(fit.model(without=fold), search) for fold in range(FOLDS)]
    return Landmarks(aligners, fit.model(), reach)


def _round(fit: Fit, count: int, size: int, sweeps: int, reach: float, runtime: Runtime) -> None:
    """One wide sweep, and then some in which each pick stays near its shift."""
    for sweep in range(sweeps):
        fit.sweep(max(size, 1000), fit.search(0 if sweep else reach, GUESSES[0], 64), runtime)
        if reach:
            fit.recenter()


def _energy(fit: Fit) -> float:
    """The signal per image that stands clear of the noise."""
    prior = fit.prior
    varying = prior.signal * np.where(prior.m > 0, 2, 1) @ prior.significant
    return float(varying + prior.mean @ prior.mean)
