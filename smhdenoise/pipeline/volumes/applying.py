"""A fitted volume poses, weighs and judges each pick of its set."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.alignment.posterior import KEPT_POSES
from smhdenoise.arrays import Array, even_blocks, joined
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.detail import Detail
from smhdenoise.estimators.volume.fit import FittedVolume
from smhdenoise.estimators.volume.judging import clues_of, decoy_clues, examiner_of
from smhdenoise.logistic import expit
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.pipeline.volumes.blending import Explained
from smhdenoise.pipeline.volumes.comparison import PickReader, Picks, Predictor, Trial
from smhdenoise.validation.calibration import calibrate
from smhdenoise.validation.clues import Clues, Examiner
from smhdenoise.validation.score import Reason
from smhdenoise.validation.suitability import LEAST_SHARE, Contest
from smhdenoise.validation.verdict import BENEFIT_OF_DOUBT, Verdict, judge


@dataclass(frozen=True)
class AcceptedVolume:
    """A volume that is kept, and what it makes of each of a set's n images.

    is_class : whether it is one of several molecules, and has won its rows from the others.
    detail : the volume in the whole band that the images bear out, once that has been made.
    """

    fitted: FittedVolume
    trial: Trial
    explained: Explained
    verdict: Verdict
    is_class: bool = False
    detail: Detail | None = None

    @property
    def claims(self) -> Array:
        """(n,) the probability that a pick, unless it is junk, holds this molecule."""
        return np.isfinite(self.verdict.odds) * 1.0 if self.is_class else self.explained.trust

    @property
    def particles(self) -> int:
        """The picks that it explains."""
        return int((self.claims * self.explained.presence > 0.5).sum())


def applied(
    fitted: FittedVolume,
    trial: Trial,
    source: StoredSet,
    out: StoredSet,
    rng: np.random.Generator | None = None,
) -> AcceptedVolume:
    """Pose, weigh and judge each of the volume's rows.

    rng : for decoys. They make sense only of a confirmed volume, and of all the picks.
    """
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

    examiner = examiner_of(fitted.model, predictor.transfer)
    shared = predictor, trial.suitability.contest, examiner
    parts = even_blocks(len(rows), one.block)
    clues = joined(list(one.runtime.map(_explain, parts, shared, "Slicing", load=load, keep=keep)))
    poses.shifts[...] -= source.origin[:, None]
    trust = trial.suitability.probabilities(log_ratios).astype(np.float32)
    calibration = None if rng is None else calibrate(clues, *decoy_clues(one, examiner, rng), rng)
    counted = trust[rows] >= np.minimum(np.median(trust[rows]), 0.5)
    own = judge(clues, fitted.even_odds, counted, calibration=calibration)
    odds, (presence, reason) = np.full(n, -np.inf, np.float32), np.zeros((2, n), np.float32)
    odds[rows], reason[rows] = own.odds, own.reason
    # The volume would draw a particle into a blob of ice.
    is_ice = np.isin(own.reason, [Reason.SMOOTH, Reason.STRONG])
    presence[rows] = own.presence * np.where(is_ice, expit(own.odds + BENEFIT_OF_DOUBT), 1)
    probability = None
    if own.probability is not None:
        probability = np.zeros(n, np.float32)
        probability[rows] = own.probability
    verdict = Verdict(odds, reason.astype(np.uint8), presence, probability)
    return AcceptedVolume(fitted, trial, Explained(poses, trust, presence), verdict)


def _explain(
    shared: tuple[Predictor, Contest, Examiner], picks: Picks
) -> tuple[Poses, Clues, Array]:
    predictor, contest, examiner = shared
    found = predictor(picks)
    poses, evidence = found.posterior.poses, found.posterior.fits.evidence
    log_ratios = contest.log_ratios(found.seen().products(predictor.transfer.band.rings))
    return (
        poses,
        clues_of(predictor.model, examiner, found.images, picks.folds, poses, evidence),
        log_ratios,
    )


def rescore(found: list[AcceptedVolume], source: StoredSet, out: StoredSet) -> None:
    """Each pick gets the best of the volumes' verdicts, in place of the landmarks'."""
    verdicts = [one.verdict for one in found if one.trial.gains or one.is_class]
    if not verdicts:
        return
    odds, reason = (np.array([getattr(v, name) for v in verdicts]) for name in ("odds", "reason"))
    best = odds.argmax(axis=0), np.arange(len(source))
    trust = np.sum([one.claims for one in found], axis=0)
    # Volumes that leave many particles unexplained do not know them, and judge only their own.
    judged = (trust > 0.5) | (trust[source.likely_particles].mean() >= 1 - 2 * LEAST_SHARE)
    judged &= source.fault == 0
    # The landmarks have errors of their own, so they help to rank the picks that the volumes keep.
    ours, theirs = odds[best], source.odds
    ours = np.where((ours > 0) & np.isfinite(theirs), (ours + theirs.clip(0)) / 2, ours)
    # A rough volume of a rare molecule fits ice too, which the landmarks have told by its detail.
    rough = [one.claims for one in found if one.is_class and one.verdict.probability is None]
    outlying = ~np.isin(source.reasons(), [Reason.NONE, Reason.EMPTY]) & (sum(rough) > 0)
    out.odds = np.where(judged & ~outlying, ours, theirs)
    out.reason = np.where(judged & ~outlying, reason[best], source.reasons())
    probabilities = [v.probability for v in verdicts if v.probability is not None]
    if probabilities and judged[source.fault == 0].all():
        # The picks of a molecule that has no confirmed map are taken as its verdict says.
        rest = [(v.odds > 0) & ~outlying for v in verdicts if v.probability is None]
        out.probability = np.array([*probabilities, *rest], np.float32).sum(axis=0)
        # The graph would draw the junk that the volume does not suit.
        presence = sum(one.explained.presence for one in found)
        out.presence = out.presence * presence * np.minimum(2 * out.probability, 1)
