"""A fitted volume poses, weighs and judges each pick of its set."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, even_blocks, joined
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.fit import FittedVolume
from smhdenoise.estimators.volume.judging import clues_of, decoy_clues, examiner_of
from smhdenoise.estimators.volume.model import Detail, VolumeModel
from smhdenoise.estimators.volume.refinement import Refinement, rows_at_once
from smhdenoise.imaging.band import band_of
from smhdenoise.observations.recorded import Recorded, Unbinned
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.pipeline.volumes import inputs
from smhdenoise.pipeline.volumes.comparison import PickReader, Picks, Predictor, Trial
from smhdenoise.pipeline.volumes.ruling import Examined, Judge, Ruling
from smhdenoise.validation.calibration import Calibrator
from smhdenoise.validation.clues import Examiner
from smhdenoise.validation.score import Reason
from smhdenoise.validation.suitability import LEAST_SHARE, Contest
from smhdenoise.validation.verdict import Standard


@dataclass(frozen=True)
class AcceptedVolume:
    """A volume that is kept, and what it makes of each of a set's n images.

    detail : the volume in the whole band that the images bear out, once that has been made.
    """

    fitted: FittedVolume
    trial: Trial
    judge: Judge
    ruling: Ruling
    detail: Detail | None = None

    @property
    def particles(self) -> int:
        """The picks that it explains."""
        return int((self.ruling.claims * self.ruling.explained.presence > 0.5).sum())


def applied(
    fitted: FittedVolume,
    trial: Trial,
    source: StoredSet,
    out: StoredSet,
    rng: np.random.Generator | None = None,
    is_class: bool = False,
    detail: Detail | None = None,
) -> AcceptedVolume:
    """Pose, weigh and judge each of the volume's rows.

    rng : for decoys. They make sense only of a confirmed volume, and of all the picks.
    """
    one, predictor, suited = (
        fitted.refinement,
        Predictor(fitted.model, source.pca),
        trial.suitability,
    )
    read, examiner = (
        PickReader(one.problem, out, predictor),
        examiner_of(fitted.model, predictor.transfer),
    )

    def load(part: slice) -> Picks:
        return read(one.rows[part], one.poses[part])

    parts, shared = even_blocks(len(one.rows), one.block), (predictor, suited.contest, examiner)
    found = joined(list(one.runtime.map(examine, parts, shared, "Slicing", load=load)))
    if detail and (fine := fitted.model.in_detail(detail, source.widest, one.runtime)):
        found = replace(found, poses=_all_sharpened(fine, one, found.poses, source))
    calibrator = Calibrator.of(found.clues, *decoy_clues(one, examiner, rng), rng) if rng else None
    trust = suited.probabilities(found.log_ratios)
    standard = Standard.of(found.clues, fitted.even_odds, trust >= min(np.median(trust), 0.5))
    judge = Judge(suited.contest, suited.share, standard, calibrator, is_class)
    return AcceptedVolume(fitted, trial, judge, judge(found, one.rows, source.origin), detail)


def _all_sharpened(fine: VolumeModel, one: Refinement, poses: Poses, source: StoredSet) -> Poses:
    images, halves = inputs.unbinned_of(source, one.problem), one.problem.split.halves
    assert images
    limit = fine.posed_limit

    def load(part: slice) -> tuple[Unbinned, Array, Poses]:
        return images.take(one.rows[part], limit), halves[one.rows[part]], poses[part]

    parts = even_blocks(len(one.rows), min(one.block, rows_at_once(band_of(limit))))
    return joined(list(one.runtime.map(sharpen, parts, fine, "Sharpening", load=load)))


def sharpen(fine: VolumeModel, task: tuple[Recorded | Unbinned, Array, Poses]) -> Poses:
    """The poses of images of these folds, polished against a volume `in_detail`."""
    images, folds, poses = task
    return fine.pose(images.observations(fine.transfer), folds, poses).poses


def examine(shared: tuple[Predictor, Contest, Examiner], picks: Picks) -> Examined:
    predictor, contest, examiner = shared
    found = predictor(picks)
    poses, evidence = found.posterior.poses, found.posterior.fits.evidence
    log_ratios = contest.log_ratios(found.seen().products(predictor.transfer.band.rings))
    clues = clues_of(predictor.model, examiner, found.images, picks.folds, poses, evidence)
    return Examined(poses, clues, log_ratios)


def judge_all_picks(found: list[Ruling], source: StoredSet) -> bool:
    """Volumes that leave many particles unexplained do not know them, and judge only their own."""
    trust = sum((one.claims for one in found), np.zeros(len(source)))
    if (trust[source.fault == 0] > 0.5).all():
        return True
    return bool(found and trust[source.likely_particles].mean() >= 1 - 2 * LEAST_SHARE)


def rescore(found: list[Ruling], source: StoredSet, out: StoredSet, all_picks: bool) -> None:
    """Each pick gets the best of the volumes' verdicts, in place of the landmarks'.

    all_picks : from `judge_all_picks`.
    """
    verdicts = [one.verdict for one in found if one.gains or one.is_class]
    if not verdicts:
        return
    odds, reason = (np.array([getattr(v, name) for v in verdicts]) for name in ("odds", "reason"))
    best = odds.argmax(axis=0), np.arange(len(source))
    trust = np.sum([one.claims for one in found], axis=0)
    judged = ((trust > 0.5) | all_picks) & (source.fault == 0)
    # The landmarks have errors of their own, so they help to rank the picks that the volumes keep.
    ours, theirs = odds[best], source.odds
    ours = np.where((ours > 0) & np.isfinite(theirs), (ours + theirs.clip(0)) / 2, ours)
    # A rough volume of a rare molecule fits ice too, which the landmarks have told by its detail.
    rough = [one.claims for one in found if one.is_class and one.verdict.probability is None]
    outlying = ~np.isin(source.reasons(), [Reason.NONE, Reason.EMPTY]) & (sum(rough) > 0)
    out.odds = np.where(judged & ~outlying, ours, theirs)
    out.reason = np.where(judged & ~outlying, reason[best], source.reasons())
    probabilities = [v.probability for v in verdicts if v.probability is not None]
    if probabilities and all_picks:
        # The picks of a molecule that has no confirmed map are taken as its verdict says.
        rest = [(v.odds > 0) & ~outlying for v in verdicts if v.probability is None]
        out.probability = np.array([*probabilities, *rest], np.float32).sum(axis=0)
        # The graph would draw the junk that the volume does not suit.
        presence = sum(one.explained.presence for one in found)
        out.presence = out.presence * presence * np.minimum(2 * out.probability, 1)
