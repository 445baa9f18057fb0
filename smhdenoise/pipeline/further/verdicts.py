"""The volumes' verdicts on further picks, and the test of each micrograph."""

from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.pipeline.further.misfit import TEST_DTYPE, foreign_among
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.pipeline.volumes.applying import rescore
from smhdenoise.pipeline.volumes.ruling import Examined, Ruling
from smhdenoise.pipeline.volumes.strangers import log_priors, view_indices
from smhdenoise.validation.clues import Clues
from smhdenoise.validation.score import SCORE_SCALE, Reason
from smhdenoise.validation.verdict import Standard


def record_verdicts(
    clues: Clues, volumes: list[Examined], sources: Array, foreign: Array | None, out: StoredSet
) -> None:
    """clues : the landmarks', whose verdicts `out` holds. sources : (n,) labels of micrographs.
    foreign : (n,) mask, if that is known already.
    """
    rulings = _rulings(volumes, out)
    rescore(rulings, out, out, bool(out.fitted.volumes_judge_all))
    out.fit_tests = tests = _tests(clues, volumes, rulings, out)
    out.foreign = (
        foreign_among(tests, sources, out.fitted.kept_share) if foreign is None else foreign
    )
    _store_verdicts(rulings, out)


def _rulings(found: list[Examined], out: StoredSet) -> list[Ruling]:
    """If there are several molecules, each rules on the picks that it wins."""
    if not found:
        return []
    stored, sound = [volume.fitted for volume in out.volumes], out.fault == 0
    evidence = np.array([own.clues.evidence for own in found], float)
    if stored[0].by_view is not None:
        evidence += log_priors(np.array([own.by_view for own in stored]))[:, view_indices(out)]
    won = [np.flatnonzero(sound & (evidence.argmax(axis=0) == k)) for k in range(len(found))]
    return [
        volume.judge(own[rows], rows, out.origin)
        for volume, own, rows in zip(stored, found, won, strict=True)
    ]


def _tests(clues: Clues, found: list[Examined], rulings: list[Ruling], out: StoredSet) -> Array:
    """(n,) records, by the clues of each pick's own volume, or else by those of the landmarks."""
    unlikeness, fitted = np.zeros((2, len(out))), out.fitted

    def measure(standard: Standard, clues: Clues) -> Array:
        """Another molecule leaves more, and matches in its outline but not in its detail. It is
        fainter too, but so is the right one in thick ice, and that counts for less."""
        leftover, smoothness, _, amplitude = standard.deviations(clues)
        return np.array([(leftover + smoothness) / np.sqrt(2), -amplitude / 3])

    if fitted.standard:
        unlikeness = measure(fitted.standard, clues)
    for stored, own, ruling in zip(out.volumes, found, rulings, strict=True):
        judged = (ruling.claims > 0.5) | (bool(fitted.volumes_judge_all) and not ruling.is_class)
        unlikeness[:, judged] = measure(stored.fitted.judge.standard, own.clues)[:, judged]
    tests = np.empty(len(out), TEST_DTYPE)
    tests["tested"], tests["passed"], tests["unlikeness"] = (
        out.fault == 0,
        out.odds > 0,
        unlikeness.T,
    )
    return tests


def _store_verdicts(rulings: list[Ruling], out: StoredSet) -> None:
    """Nothing is drawn into a foreign pick, and it scores as junk."""
    own = ~out.foreign
    out.reason = np.where(own | (out.odds < 0), out.reasons(), Reason.FOREIGN)
    out.odds = np.where(own | (out.odds < 0), out.odds, -SCORE_SCALE)
    out.presence = out.presence * own
    if (probability := out.probability) is not None:
        out.probability = probability * own
    for stored, ruling in zip(out.volumes, rulings, strict=True):
        stored.write_explained(replace(ruling.explained, presence=ruling.explained.presence * own))
        if ruling.is_class:
            stored.members = ruling.claims > 0
