"""How many landmarks to fit, on how many picks, and over what range of shifts."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.basis.spca import signal_energy
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.landmarks.align import Aligner, Posterior
from smhdenoise.landmarks.centering import shift_to_shear_ratio
from smhdenoise.landmarks.ensemble import Ensemble
from smhdenoise.landmarks.fit import ANGLES, CANDIDATES, FOLDS, Fit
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
#: Picks count as centred if `shift_to_shear_ratio` and the spread of the shifts in a pilot fit, in
#: shares of the box, both stay below these. The first sees shifts of a fraction of a pixel, but in
#: weak images not those large enough to get landmarks of their own; the second sees only those.
CENTERED_RATIO, CENTERED_SPREAD = 1.25, 0.035
#: With odds above this, in nats, the images are strong enough for the first test alone.
STRONG_ODDS = 100.0
#: With less signal than this per image, in noise variances, landmarks would be made of noise.
LEAST_ENERGY = 20.0
#: The same holds if, once they are fitted, not a quarter of the picks reach these odds.
LEAST_ODDS = 3.0
#: The picks of a fold on which these tests are made, and the fewest that an iteration visits.
TRIAL_PICKS, LEAST_VISITED = 250, 1000
#: The candidates weighed for each pick at the end, and at how many angles.
FINAL_CANDIDATES, FINAL_ANGLES = 6, 128
#: Off-centre picks get further sets of landmarks, as many as take about this many visits.
ENSEMBLE_VISITS, LARGEST_ENSEMBLE = 10_000, 4
#: The landmarks of `first_fit`.
FIRST_COUNT = 12
#: The share of the landmarks that each further set makes anew.
RENEWED = 0.5


@dataclass(frozen=True)
class Round:
    """Iterations of EM at one number of landmarks. Only the first may search shifts globally.

    share : of the final number of landmarks.
    members : the picks that are visited for each landmark.
    """

    share: float
    members: int
    iterations: int


PILOT = Round(0.25, 40, 3)
CENTERED_ROUNDS = [Round(0.6, 40, 2), Round(1, 60, 2)]
SHIFTED_ROUNDS = [Round(0.5, 40, 3), Round(1, 40, 3), Round(1, 100, 2)]
RENEWAL = Round(1, 100, 3)


def fit_landmarks(
    basis: SpectralBasis,
    picks: Picks,
    count: int | None,
    max_shift: float | None,
    widest: float,
    crowded: bool,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Ensemble | None:
    """Landmarks for a sample of picks in random order, or None if they hold too little signal.

    A small pilot fit shows whether the picks are centred. Landmarks are then split in rounds until
    there are enough, and off-centre picks get further sets for the ensemble.

    basis : in which the landmarks are held. The picks' spectra are on its band.
    count : the number of landmarks. max_shift : in shares of the box. None leaves each to the data.
    widest : the longest shift that the data may choose.
    crowded : whether there are neighbours. They hide shifts from the pilot, so those are assumed.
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
    widest = widest if max_shift is None else max_shift
    pilot = None
    assumed = bool(max_shift or (crowded and widest))
    if not assumed:
        _run_round(fit, PILOT, 0.0, runtime)
    if assumed or (widest and not _plainly_centered(fit)):
        pilot = _shifted_pilot(fit, first, widest, rng, runtime)
    shifted = assumed or bool(pilot and pilot.population.shift >= CENTERED_SPREAD)
    if not shifted:
        # With no shifts to find and no CTF to fill in, landmarks only judge the picks.
        fewer = count // 2 if chosen and picks.power is None else count
        _grow(fit, CENTERED_ROUNDS, max(fewer, first), 0.0, runtime)
        shifted = bool(widest) and _median_ratio(fit, runtime) > CENTERED_RATIO
    if shifted:
        fit = pilot or _shifted_pilot(fit, first, widest, rng, runtime)
        _grow(fit, SHIFTED_ROUNDS, count, widest, runtime)
    if np.quantile(_trial(fit)[1].odds, 0.75) < LEAST_ODDS:
        return None

    sets = [_aligners(fit, runtime)]
    for _ in range(1, min(ENSEMBLE_VISITS // len(picks), LARGEST_ENSEMBLE) if shifted else 0):
        fit.split(count, RENEWED)
        _run_round(fit, RENEWAL, 0.0, runtime)
        sets.append(_aligners(fit, runtime))
    reach = min(widest, REACH * fit.population.shift) if max_shift is None else max_shift
    by_fold = [list(aligners) for aligners in zip(*sets, strict=True)]
    return Ensemble(by_fold, fit.landmarks(), reach, fit.grid(reach))


def first_fit(
    basis: SpectralBasis, picks: Picks, reach: float, rng: np.random.Generator, runtime: Runtime
) -> Ensemble:
    """A few landmarks, quickly: enough to centre the picks and to explain most of each."""
    fit = Fit(basis, picks, min(FIRST_COUNT, max(len(picks) // LEAST_MEMBERS, 1)), reach / 3, rng)
    for _ in range(2):
        _run_round(fit, Round(1, len(picks), 2), reach, runtime)
    aligners = [[fit.aligner(fold, CANDIDATES, ANGLES)] for fold in range(FOLDS)]
    return Ensemble(aligners, fit.landmarks(), reach, fit.grid(reach))


def _aligners(fit: Fit, runtime: Runtime) -> list[Aligner]:
    """The present landmarks, as each fold is to meet them."""
    return runtime.each(
        lambda fold: fit.aligner(fold, FINAL_CANDIDATES, FINAL_ANGLES), range(FOLDS)
    )


def _run_round(fit: Fit, round_: Round, reach: float, runtime: Runtime) -> None:
    size = max(round_.members * fit.count, LEAST_VISITED)
    for iteration in range(round_.iterations):
        fit.iterate(size, 0.0 if iteration else reach, runtime)
        if fit.population.shift:
            fit.recenter()


def _grow(fit: Fit, rounds: list[Round], count: int, widest: float, runtime: Runtime) -> None:
    """Split the landmarks toward `count` before each round, with shifts up to `widest`."""
    for round_ in runtime.steps(rounds, "Landmarks"):
        fit.split(max(round(round_.share * count), fit.count))
        _run_round(fit, round_, min(widest, REACH * fit.population.shift), runtime)


def _shifted_pilot(
    fit: Fit, count: int, reach: float, rng: np.random.Generator, runtime: Runtime
) -> Fit:
    """A new, small fit to the same picks, which searches their shifts."""
    pilot = Fit(fit.basis, fit.picks, count, reach / 3, rng)
    _run_round(pilot, PILOT, reach, runtime)
    return pilot


def _plainly_centered(fit: Fit) -> bool:
    """Whether the picks are strong and show no shifts, so that no search for any is needed."""
    landmarks, posterior = _trial(fit)
    strong = bool(np.median(posterior.odds) > STRONG_ODDS)
    return strong and shift_to_shear_ratio(landmarks, posterior) < CENTERED_RATIO


def _median_ratio(fit: Fit, runtime: Runtime) -> float:
    """The median of `shift_to_shear_ratio` over the folds."""
    ratios = runtime.each(lambda fold: shift_to_shear_ratio(*_trial(fit, fold)), range(FOLDS))
    return float(np.median(ratios))


def _trial(fit: Fit, fold: int = 0) -> tuple[Landmarks, Posterior]:
    """Some picks of one fold, against the other folds' landmarks.

    With shifts, they must be among those that are always visited, whose shortlists are known.
    """
    aligner = fit.aligner(fold, FINAL_CANDIDATES, FINAL_ANGLES)
    size = TRIAL_PICKS * FOLDS if not fit.population.shift else LEAST_VISITED
    return aligner.landmarks, aligner(fit.picks.take(slice(fold, size, FOLDS)))
