"""How many landmarks to fit, on how many picks, and over what range of shifts."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.landmarks.align import Aligner, Posterior
from smhdenoise.landmarks.centering import excess_motion
from smhdenoise.landmarks.ensemble import Ensemble
from smhdenoise.landmarks.fit import FOLDS, Fit
from smhdenoise.landmarks.model import Model, Picks
from smhdenoise.runtime import Runtime

#: The most picks that the landmarks are fitted on.
SAMPLE = 20_000
#: The number of landmarks, over the square root of the number of picks.
DENSITY = 0.95
#: The fewest picks for each landmark.
LEAST_MEMBERS = 10
#: The widest search that the data may choose, as a share of the box: a little beyond the 15 %
#: that picks may be off, since a landmark's own centre is not the particle's.
WIDEST_SHIFT = 0.17
#: The search reaches this many standard deviations of the shifts.
REACH = 3.5
#: Picks count as centred if `excess_motion` and the spread that a pilot's wide search finds both
#: stay below these. The first sees shifts of a fraction of a pixel, but in weak images not those
#: large enough to get landmarks of their own; the second sees only large ones.
CENTERED_MOTION, CENTERED_SPREAD = 1.2, 0.035
#: With odds above this, in nats, the images are strong enough for the first test alone.
STRONG_ODDS = 100.0
#: With less signal than this per image, in noise variances, landmarks would be made of noise.
LEAST_ENERGY = 40.0
#: The same holds if, once they are fitted, not a quarter of the picks reach these odds.
LEAST_ODDS = 15.0
#: The picks on which these tests are made, and the fewest that a sweep visits.
TRIAL_PICKS, LEAST_SWEEP = 480, 1000
#: The guesses weighed for each pick at the end, and at how many angles.
FINAL_GUESSES, FINAL_ANGLES = 6, 128
#: Off-centre picks get further sets of landmarks, as many as take about this many visits.
ENSEMBLE_VISITS, LARGEST_ENSEMBLE = 10_000, 4
#: The share of the landmarks that each further set makes anew.
RENEWED = 0.5


@dataclass(frozen=True)
class Round:
    """One wide sweep and some local ones, with a share of the landmarks and picks for each."""

    share: float
    members: int
    sweeps: int


PILOT = Round(0.25, 40, 3)
CENTERED_ROUNDS = [Round(0.6, 40, 2), Round(1, 60, 2)]
SHIFTED_ROUNDS = [Round(0.5, 40, 3), Round(1, 40, 3), Round(1, 100, 2)]
RENEWAL = Round(1, 100, 3)


def fit_landmarks(
    basis: SpectralBasis,
    picks: Picks,
    count: int | None,
    max_shift: float | None,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Ensemble | None:
    """Landmarks for a sample of picks in random order, or None if they hold too little signal.

    count, max_shift : None leaves each to the data.
    """
    chosen = count is None
    count = count or int(DENSITY * np.sqrt(len(picks)))
    count = max(min(count, len(picks) // LEAST_MEMBERS), 1)
    first = max(round(PILOT.share * count), min(count, 4))
    fit = Fit(basis, picks, first, 0.0, rng)
    prior = fit.prior
    varying = prior.signal * degrees_of_freedom(prior.m) @ prior.significant
    if varying + prior.mean @ prior.mean < LEAST_ENERGY:
        return None
    widest = WIDEST_SHIFT if max_shift is None else max_shift
    fit = _pilot(fit, widest, max_shift is None, rng, runtime)
    shifted = fit.population.shift > 0
    if chosen and not shifted and picks.power is None:
        count = max(
            count // 2, first
        )  # with nothing to centre or refill, they only judge the picks
    for one in runtime.steps(SHIFTED_ROUNDS if shifted else CENTERED_ROUNDS, "Landmarks"):
        fit.regrow(max(round(one.share * count), first))
        _play(fit, one, min(widest, REACH * fit.population.shift), runtime)
    if np.quantile(_trial(fit)[1].odds, 0.75) < LEAST_ODDS:
        return None

    sets = [_aligners(fit)]
    for _ in range(1, min(ENSEMBLE_VISITS // len(picks), LARGEST_ENSEMBLE) if shifted else 0):
        fit.regrow(count, RENEWED)
        _play(fit, RENEWAL, 0.0, runtime)
        sets.append(_aligners(fit))
    reach = min(widest, REACH * fit.population.shift) if max_shift is None else max_shift
    by_fold = [list(aligners) for aligners in zip(*sets, strict=True)]
    return Ensemble(by_fold, fit.model(), reach, fit.grid(reach))


def _aligners(fit: Fit) -> list[Aligner]:
    return [fit.aligner(fold, FINAL_GUESSES, FINAL_ANGLES) for fold in range(FOLDS)]


def _play(fit: Fit, one: Round, reach: float, runtime: Runtime) -> None:
    size = max(one.members * fit.mass.shape[1], LEAST_SWEEP)
    for sweep in range(one.sweeps):
        fit.sweep(size, 0.0 if sweep else reach, runtime)
        if fit.population.shift:
            fit.recenter()


def _pilot(
    fit: Fit, reach: float, optional: bool, rng: np.random.Generator, runtime: Runtime
) -> Fit:
    """A first fit: the given one, which has no shifts, or else a new one that searches them.

    optional : whether the search may be dropped if the picks turn out to be centred.
    """
    still = False
    if optional or not reach:
        _play(fit, PILOT, 0.0, runtime)
        model, found = _trial(fit)
        still = excess_motion(model, found) < CENTERED_MOTION
        if not reach or (still and np.median(found.odds) > STRONG_ODDS):
            return fit
    moving = Fit(fit.basis, fit.picks, fit.mass.shape[1], reach / 3, rng)
    _play(moving, PILOT, reach, runtime)
    return fit if still and moving.population.shift < CENTERED_SPREAD else moving


def _trial(fit: Fit) -> tuple[Model, Posterior]:
    """Some picks of the first fold, against the other folds' landmarks.

    With shifts, they must be among those that every sweep visits, whose shortlists are known.
    """
    aligner = fit.aligner(0, FINAL_GUESSES, FINAL_ANGLES)
    size = TRIAL_PICKS * FOLDS if not fit.population.shift else LEAST_SWEEP
    return aligner.model, aligner(fit.picks.take(slice(0, size, FOLDS)))
