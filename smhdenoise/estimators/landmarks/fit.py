"""How many landmarks to fit, on how many picks, and over what range of shifts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from smhdenoise.alignment.search import SHORTLIST
from smhdenoise.arrays import Array
from smhdenoise.basis.spca import signal_energy
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.estimators.landmarks.align import Aligner, Posterior
from smhdenoise.estimators.landmarks.centering import shift_to_shear_ratio
from smhdenoise.estimators.landmarks.em import LandmarkFit, expectations
from smhdenoise.estimators.landmarks.mixture import Landmarks
from smhdenoise.estimators.landmarks.model import LandmarkModel
from smhdenoise.observations.observed import Observations
from smhdenoise.runtime import Runtime
from smhdenoise.validation.split import HELD_OUT

#: The most picks that landmarks are fitted on. A smaller set of off-centre picks gets several sets
#: of landmarks for the same work, up to MOST_SETS.
MOST_PICKS = 12_000
MOST_SETS = 4
#: The fewest picks for each landmark.
FEWEST_MEMBERS = 10
#: While the landmarks grow in number, each count gets so many iterations. An iteration visits so
#: many picks for each landmark, and no fewer than FEWEST_VISITED.
ITERATIONS = 3
VISITED_PER_LANDMARK = 40
FEWEST_VISITED = 1000
#: Picks are centred if `shift_to_shear_ratio` stays below this. It sees shifts of a fraction of a
#: pixel, but in weak images it misses those that are large enough to get landmarks of their own.
CENTERED_RATIO = 1.25
#: So in images with less evidence than this, in nats, the shifts are searched first.
STRONG_EVIDENCE = 100.0
#: They are real if they then spread by more than this share of the box. Noise alone gives less.
CENTERED_SPREAD = 0.035
#: With less signal than this per image, in noise variances, landmarks would be made of noise.
LEAST_ENERGY = 20.0
#: The same holds if, once they are fitted, not a quarter of the picks reach these odds, in nats.
LEAST_ODDS = 3.0


@dataclass(frozen=True)
class LandmarkProblem:
    """basis : in which the landmarks are held.
    images, folds : a sample of the picks in random order, in the basis's band, and their folds.
    reach : the longest shift that may be found, as a share of the box.
    """

    basis: SpectralBasis
    images: Observations
    folds: Array
    reach: float
    rng: np.random.Generator
    runtime: Runtime

    def start(self, count: int, shifted: bool) -> LandmarkFit:
        """A fit to the training picks that has yet to iterate."""
        rows = np.flatnonzero(self.folds != HELD_OUT)
        images, reach = self.images.take(rows), self.reach * shifted
        return LandmarkFit(self.basis, images, self.folds[rows], count, reach, self.rng)


def fit_landmarks(
    problem: LandmarkProblem, count: int | None = None, shifted: bool = False
) -> LandmarkModel | None:
    """The landmarks, or None if the picks hold too little signal.

    A small pilot fit shows whether the picks are centred. Its landmarks are then split until there
    are enough.

    count : the number of landmarks; by default the square root of that of the picks.
    shifted : whether the picks are known to be off centre.
    """
    n, runtime = len(problem.images), problem.runtime
    chosen, count = count is None, count or int(np.sqrt(n))
    count = max(min(count, n // FEWEST_MEMBERS), 1)
    first = max(count // 4, min(count, 4))
    fit = problem.start(first, shifted=False)
    pca = fit.pca
    if signal_energy(pca.m, pca.signal, pca.significant) + pca.mean @ pca.mean < LEAST_ENERGY:
        return None

    pilot = None
    if not shifted:
        _iterate(fit, runtime)
    if shifted or (problem.reach and not _plainly_centered(fit)):
        pilot = _iterate(problem.start(first, shifted=True), runtime)
        shifted = shifted or pilot.prior.shift >= CENTERED_SPREAD
    if not shifted:
        # With no shifts to find and no CTF to fill in, landmarks do little but judge the picks.
        fewer = chosen and bool((problem.images.gains[0] == 1).all())
        _grow(fit, max(count // 2, first) if fewer else count, runtime)
        shifted = bool(problem.reach) and _median_ratio(fit, runtime) > CENTERED_RATIO
    if shifted:
        fit = pilot or _iterate(problem.start(first, shifted=True), runtime)
        _grow(fit, count, runtime)
        _iterate(fit, runtime, everything=True)
    landmarks, posterior = _trial(fit)
    if np.quantile(posterior.fits.evidence - logit(landmarks.prior.empty), 0.75) < LEAST_ODDS:
        return None

    sets = [_aligners(fit, problem)]
    for _ in range(1, min(MOST_PICKS // n, MOST_SETS) if shifted else 0):
        fit.split(count, drop=0.5)
        sets.append(_aligners(_iterate(fit, runtime, everything=True, scan=False), problem))
    return LandmarkModel.of(sets)


def fit_roughly(problem: LandmarkProblem) -> LandmarkModel:
    """A few landmarks, quickly: enough to centre the picks and to explain most of each."""
    fit = problem.start(max(int(np.sqrt(len(problem.images))) // 3, 1), shifted=True)
    for _ in range(2):
        _iterate(fit, problem.runtime, everything=True)
    return LandmarkModel.of([[Aligner(fit.landmarks(fold)) for fold in range(HELD_OUT + 1)]])


def _iterate(
    fit: LandmarkFit, runtime: Runtime, everything: bool = False, scan: bool = True
) -> LandmarkFit:
    """A few iterations at one number of landmarks, or two on all the picks. Only the first scans
    the shifts."""
    size = len(fit.images) if everything else max(VISITED_PER_LANDMARK * fit.count, FEWEST_VISITED)
    for iteration in range(2 if everything else ITERATIONS):
        fit.iterate(size, scan and not iteration, runtime)
        if fit.prior.shift:
            fit.recenter()
    return fit


def _grow(fit: LandmarkFit, count: int, runtime: Runtime) -> None:
    for target in runtime.steps([count // 2, count], "Landmarks"):
        fit.split(max(target, fit.count))
        _iterate(fit, runtime)


def _aligners(fit: LandmarkFit, problem: LandmarkProblem) -> list[Aligner]:
    """The present landmarks as each fold is to meet them, the held-out images last.

    Those images have shaped no landmark that they meet. They do join the other folds' landmarks.
    """
    runtime, rows = problem.runtime, np.flatnonzero(problem.folds == HELD_OUT)
    shortlists = np.zeros((len(problem.images), SHORTLIST if fit.prior.shift else 1, 2), "f4")
    aligner = Aligner(fit.landmarks())
    [held_out] = expectations([aligner], problem.images, shortlists, [rows], True, runtime)

    def for_fold(fold: int) -> Aligner:
        return Aligner(fit.landmarks(fold, None if fold == HELD_OUT else held_out), thorough=True)

    return runtime.each(for_fold, range(HELD_OUT + 1))


def _plainly_centered(fit: LandmarkFit) -> bool:
    """Whether the picks are strong and show no shifts, so that no search for any is needed."""
    landmarks, posterior = _trial(fit)
    strong = bool(np.median(posterior.fits.evidence) > STRONG_EVIDENCE)
    return strong and shift_to_shear_ratio(landmarks, posterior) < CENTERED_RATIO


def _median_ratio(fit: LandmarkFit, runtime: Runtime) -> float:
    """The median of `shift_to_shear_ratio` over the folds."""
    folds = np.unique(fit.folds[:FEWEST_VISITED]).tolist()
    return float(np.median(runtime.each(lambda f: shift_to_shear_ratio(*_trial(fit, f)), folds)))


def _trial(fit: LandmarkFit, fold: int | None = None) -> tuple[Landmarks, Posterior]:
    """Some picks of one fold, or of any, against the other folds' landmarks.

    They are among those that every iteration visits, so that their shortlists are known.
    """
    fold = int(fit.folds[0]) if fold is None else fold
    aligner = Aligner(fit.landmarks(fold), thorough=True)
    rows = np.flatnonzero(fit.folds[: FEWEST_VISITED * (1 if fit.prior.shift else 2)] == fold)
    return aligner.landmarks, aligner(fit.images.take(rows), fit.shortlists[rows])
