"""Find the volumes behind a set's views, and blend them into the filter's result."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.alignment.posterior import KEPT_POSES
from smhdenoise.arrays import Array, even_blocks, joined
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.fit import FittedVolume, fit_volume
from smhdenoise.estimators.volume.frames.registration import register
from smhdenoise.estimators.volume.judging import clues_of, examiner_of
from smhdenoise.estimators.volume.model import VolumeModel
from smhdenoise.estimators.volume.refinement import SURE_EVIDENCE, VolumeProblem
from smhdenoise.logistic import expit
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.filter.measuring import HeldOut
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.pipeline.volumes import inputs
from smhdenoise.pipeline.volumes.blending import Explained, VolumeBlend
from smhdenoise.pipeline.volumes.comparison import PickReader, Picks, Predictor, Trial, try_volume
from smhdenoise.robust import split_in_two
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.validation.clues import Clues, Examiner
from smhdenoise.validation.score import Reason
from smhdenoise.validation.split import FOLDS
from smhdenoise.validation.suitability import LEAST_SHARE, Contest
from smhdenoise.validation.verdict import BENEFIT_OF_DOUBT, Verdict, judge

#: A volume needs this many particles.
FEWEST_PARTICLES = 50
#: The most molecules that get a volume of their own.
MOST_VOLUMES = 3
#: The volume is first refined for so many rounds on the particles that it suits best.
PURIFYING_ROUNDS = 3


@dataclass(frozen=True)
class AcceptedVolume:
    """A volume that is kept, and what it makes of each of a set's n images.

    log_ratios : (n,) in nats, how much each speaks for the volume and against the filter so far.
    """

    fitted: FittedVolume
    trial: Trial
    explained: Explained
    verdict: Verdict
    log_ratios: Array


def add_volumes(
    source: StoredSet, out: StoredSet, held: HeldOut, settings: Settings, runtime: Runtime
) -> list[AcceptedVolume]:
    """Store each volume that gains on the filter so far, which `out` holds.

    The picks that one volume does not suit get to try another.
    """
    rng = np.random.default_rng([settings.seed, source.number, 3])
    memory.check_volume(len(source), source.wide.band.limit, source.radius, runtime)
    problem, likely = inputs.problem_of(source, runtime), source.likely_particles
    unexplained, found = np.ones(len(source), np.float32), list[AcceptedVolume]()
    while len(found) < MOST_VOLUMES:
        free = (unexplained > 0.5) & (source.fault == 0)
        enough = max(FEWEST_PARTICLES, LEAST_SHARE * likely.sum() * bool(found))
        if (free & likely).sum() < enough or free[held.rows].sum() < FOLDS:
            break
        own = replace(settings, modes=0, volume=None, symmetry="C1") if found else settings
        rows, judges = np.flatnonzero(free), held.take(free[held.rows])
        if (one := _find(problem, source, out, rows, judges, own, rng)) is None:
            break
        one.explained.trust[...] *= unexplained
        unexplained -= one.explained.trust
        found.append(one)
        _store(one, out)
        if not one.trial.gains:
            break
    _rescore(found, source, out)
    return found


def align_halves(store: Store) -> None:
    """Give the half-sets' volumes one frame: the input's, or else the first half's.

    No image depends on it.
    """
    first, second = ([one.volumes for one in store.sets] + [[]])[:2]
    if first and second and not all(own[0].from_poses for own in (first, second)):
        fixed, moving = (second[0], first[0]) if second[0].from_poses else (first[0], second[0])
        target = fixed.frame.volume(fixed.blend.volume) if fixed.frame else fixed.blend.volume
        moving.frame = register(target, moving.blend.volume, fixed.radius)


def _find(
    problem: VolumeProblem,
    source: StoredSet,
    out: StoredSet,
    rows: Array,
    held: HeldOut,
    settings: Settings,
    rng: np.random.Generator,
) -> AcceptedVolume | None:
    """The volume of these rows, if the held-out ones among them bear it out."""

    def tried(model: VolumeModel) -> Trial:
        return try_volume(model, problem, source, out, held)

    def promising(model: VolumeModel) -> bool:
        return bool(settings.volume) or tried(model).gains

    chosen = inputs.seed_rows(source, rows, rng)
    seeder, rotations = (
        inputs.seeder_of(out, chosen, problem.extent),
        inputs.input_rotations(source),
    )
    prior = inputs.first_prior(source, problem.hints[chosen], settings)
    fitted = fit_volume(problem, rows, seeder, rotations, prior, settings.symmetry, promising, rng)
    if fitted is None:
        return None
    fitted = fitted.with_modes(settings.modes, rng)
    trial = tried(fitted.model)
    strong = np.median(fitted.refinement.evidence) > SURE_EVIDENCE
    if strong and trial.suitability.mixed:
        rival = _purified(fitted, trial, source, out).with_modes(settings.modes, rng)
        if (again := tried(rival.model)).suitability.alone:
            fitted, trial = rival, again
    if not (trial.gains or settings.volume):
        return None
    return _applied(fitted.with_held_out(), trial, source, out)


def _purified(
    fitted: FittedVolume, trial: Trial, source: StoredSet, out: StoredSet
) -> FittedVolume:
    """The volume of the images that it suits best, in case the others are another molecule."""
    alone = replace(trial.suitability.contest, challenger=np.eye(3)[2:])
    trial = replace(trial, suitability=replace(trial.suitability, contest=alone))
    for _ in range(PURIFYING_ROUNDS):
        fitted = fitted.with_modes(0, np.random.default_rng(0))
        one = fitted.refinement
        assert one.fits
        ratios = _applied(fitted, trial, source, out).log_ratios[one.rows]
        fitted = fitted.restricted(ratios >= split_in_two(ratios[one.fits.evidence > 0]))
    return fitted


def _applied(
    fitted: FittedVolume, trial: Trial, source: StoredSet, out: StoredSet
) -> AcceptedVolume:
    """Pose, weigh and judge each of the volume's rows."""
    one, predictor, n = fitted.refinement, Predictor(fitted.model, source.pca), len(source)
    read, rows = PickReader(one.problem, out, predictor), one.rows
    coordinates = np.zeros((n, KEPT_POSES, len(fitted.model.whole.modes)), np.float32)
    poses = replace(Poses.unknown(np.zeros((n, 2))), coordinates=coordinates)
    log_ratios = np.full(n, -np.inf, np.float32)

    def load(part: slice) -> Picks:
        return read(rows[part], one.poses[part])

    def keep(part: slice, found: tuple[Poses, Clues, Array]) -> Clues:
        some, clues, log_ratios[rows[part]] = found
        poses.put(rows[part], some)
        return clues

    shared = predictor, trial.suitability.contest, examiner_of(fitted.model, predictor.transfer)
    parts = even_blocks(len(rows), one.block)
    clues = joined(list(one.runtime.map(_explain, parts, shared, "Slicing", load=load, keep=keep)))
    poses.shifts[...] -= source.origin[:, None]
    trust = trial.suitability.probabilities(log_ratios).astype(np.float32)
    own = judge(clues, fitted.even_odds, trust[rows] >= np.minimum(np.median(trust[rows]), 0.5))
    odds, (presence, reason) = np.full(n, -np.inf, np.float32), np.zeros((2, n), np.float32)
    odds[rows], reason[rows] = own.odds, own.reason
    # The volume would draw a particle into a blob of ice.
    is_ice = own.reason == Reason.SMOOTH
    presence[rows] = own.presence * np.where(is_ice, expit(own.odds + BENEFIT_OF_DOUBT), 1)
    verdict = Verdict(odds, reason.astype(np.uint8), presence)
    return AcceptedVolume(fitted, trial, Explained(poses, trust, presence), verdict, log_ratios)


def _explain(
    shared: tuple[Predictor, Contest, Examiner], picks: Picks
) -> tuple[Poses, Clues, Array]:
    predictor, contest, examiner = shared
    found = predictor(picks)
    poses, evidence = found.posterior.poses, found.posterior.fits.evidence
    log_ratios = contest.log_ratios(found.seen().products(predictor.transfer.band.rings))
    return poses, clues_of(examiner, found.images, found.volume, evidence, poses), log_ratios


def _store(found: AcceptedVolume, out: StoredSet) -> None:
    fitted, model, stored = found.fitted, found.fitted.model, out.create_volume()
    weights = found.trial.suitability.weights[:, [2, 1]].astype(np.float32)
    stored.write(VolumeBlend(model.whole, weights, found.trial.offset), found.explained)
    assert model.fsc is not None
    stored.fsc, stored.radius, stored.from_poses = model.fsc, model.radius, fitted.from_poses
    stored.symmetry, stored.frame = fitted.symmetry, fitted.back


def _rescore(found: list[AcceptedVolume], source: StoredSet, out: StoredSet) -> None:
    """Each pick gets the best of the volumes' verdicts, in place of the landmarks'."""
    verdicts = [one.verdict for one in found if one.trial.gains]
    if not verdicts:
        return
    odds, reason = (np.array([getattr(v, name) for v in verdicts]) for name in ("odds", "reason"))
    best = odds.argmax(axis=0), np.arange(len(source))
    trust = np.sum([one.explained.trust for one in found], axis=0)
    # Volumes that leave many particles unexplained do not know them, and judge only their own.
    judged = (trust > 0.5) | (trust[source.likely_particles].mean() >= 1 - 2 * LEAST_SHARE)
    judged &= source.fault == 0
    # The landmarks have errors of their own, so they help to rank the picks that the volumes keep.
    ours, theirs = odds[best], source.odds
    ours = np.where((ours > 0) & np.isfinite(theirs), (ours + theirs.clip(0)) / 2, ours)
    out.odds = np.where(judged, ours, theirs)
    out.reason = np.where(judged, reason[best], source.reasons())
