"""How many landmarks to fit, on how many picks, and over what range of shifts."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.basis.spca import signal_energy
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.landmarks.align import Aligner, Posterior
from smhdenoise.landmarks.centering import excess_motion
from smhdenoise.landmarks.ensemble import Ensemble
from smhdenoise.landmarks.fit import FOLDS, Fit
from smhdenoise.landmarks.model import Landmarks, Picks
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
CENTERED_MOTION, CENTERED_SPREAD = 1.25, 0.035
#: With odds above this, in nats, the images are strong enough for the first test alone.
STRONG_ODDS = 100.0
#: With less signal than this per image, in noise variances, landmarks would be made of noise.
LEAST_ENERGY = 40.0
#: The same holds if, once they are fitted, not a quarter of the picks reach these odds.
LEAST_ODDS = 15.0
#: The picks of a fold on which these tests are made, and the fewest that a sweep visits.
TRIAL_PICKS, LEAST_SWEEP = 250, 1000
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
    varying = signal_energy(prior.m, prior.signal, prior.significant)
    if varying + prior.mean @ prior.mean < LEAST_ENERGY:
        return None
    widest = WIDEST_SHIFT if max_shift is None else max_shift
    moving = None
    if not max_shift:
        _play(fit, PILOT, 0.0, runtime)
    if max_shift or (widest and not _plainly_centered(fit)):
        moving = _moving_pilot(fit, first, widest, rng, runtime)
    shifted = bool(max_shift or (moving and moving.population.shift >= CENTERED_SPREAD))
    if not shifted:
        # With no shifts to find and no CTF to fill in, landmarks only judge the picks.
        fewer = count // 2 if chosen and picks.power is None else count
        _grow(fit, CENTERED_ROUNDS, max(fewer, first), 0.0, runtime)
        shifted = bool(widest) and _motion(fit) > CENTERED_MOTION
    if shifted:
        fit = moving or _moving_pilot(fit, first, widest, rng, runtime)
        _grow(fit, SHIFTED_ROUNDS, count, widest, runtime)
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


def _grow(fit: Fit, rounds: list[Round], count: int, widest: float, runtime: Runtime) -> None:
    for one in runtime.steps(rounds, "Landmarks"):
        fit.regrow(max(round(one.share * count), fit.mass.shape[1]))
        _play(fit, one, min(widest, REACH * fit.population.shift), runtime)


def _moving_pilot(
    fit: Fit, count: int, reach: float, rng: np.random.Generator, runtime: Runtime
) -> Fit:
    """A new, small fit to the same picks, which searches their shifts."""
    moving = Fit(fit.basis, fit.picks, count, reach / 3, rng)
    _play(moving, PILOT, reach, runtime)
    return moving


def _plainly_centered(fit: Fit) -> bool:
    model, found = _trial(fit)
    strong = bool(np.median(found.odds) > STRONG_ODDS)
    return strong and excess_motion(model, found) < CENTERED_MOTION


def _motion(fit: Fit) -> float:
    return float(np.median([excess_motion(*_trial(fit, fold)) for fold in range(FOLDS)]))


def _trial(fit: Fit, fold: int = 0) -> tuple[Landmarks, Posterior]:
    """Some picks of one fold, against the other folds' landmarks.

    With shifts, they must be among those that every sweep visits, whose shortlists are known.
    """
    aligner = fit.aligner(fold, FINAL_GUESSES, FINAL_ANGLES)
    size = TRIAL_PICKS * FOLDS if not fit.population.shift else LEAST_SWEEP
    return aligner.model, aligner(fit.picks.take(slice(fold, size, FOLDS)))
