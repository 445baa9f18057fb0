"""The volume as a judge of picks."""

from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array, blocks, complex_view, joined
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.pipeline.blend import volume_estimate
from smhdenoise.pipeline.judging.clues import Clues, Examiner
from smhdenoise.pipeline.judging.verdict import BLANKS, even_evidence, judge
from smhdenoise.pipeline.score import Reason
from smhdenoise.volume.model import Observations, Poses, Volume
from smhdenoise.volume.poses.search import views
from smhdenoise.volume.recorded import Recorded, relative_gains
from smhdenoise.volume.refinement import DISC, Refinement


def examiner_of(one: Refinement, transfer: Transfer) -> Examiner:
    """For estimates in the band of `transfer`."""
    poses = Poses.at(views(48)[:, None], np.zeros((48, 1, 2)))
    power = (np.abs(volume_estimate(one.whole, poses, transfer)) ** 2).mean(axis=0)
    return Examiner(transfer.band, power, one.radius / DISC)


def even_evidence_of(one: Refinement, rng: np.random.Generator) -> float:
    """Picks of noise get the CTFs and the shifts of real ones, and the same search."""
    poser, rows = one.poser(one.folds[0]), np.sort(rng.permutation(one.rows)[:BLANKS])
    gains = one.problem.images.take(rows, poser.limit).observations(poser.transfer).gains
    noise = complex_view(rng.standard_normal((len(rows), 2 * gains.shape[1]), np.float32))
    found = poser(Observations(noise * (gains > 0), gains), Poses.unknown(one.problem.hints[rows]))
    return even_evidence(one.posterior.evidence, found.evidence)


def set_junk_aside(one: Refinement, even: float) -> None:
    """Take the weight from the picks that the volume finds junk, which would become its modes."""
    problem = one.problem
    transfer = problem.transfer.narrowed(one.poser(one.whole).limit)
    tasks = (
        (problem.images.take(one.rows[part], transfer.band.limit), one.poses[part, :1])
        for part in blocks(len(one.rows), one.block)
    )
    shared = one.whole, transfer, examiner_of(one, transfer)
    clues = joined(list(one.runtime.map(_examine, tasks, shared)))
    clues = replace(clues, evidence=one.posterior.evidence)
    reason = judge(clues, even, one.weights >= np.median(one.weights)).reason
    one.weights = one.weights * ~np.isin(reason, [Reason.SMOOTH, Reason.LEFTOVER]) + 1e-9


def centered_clues(
    examiner: Examiner, data: Array, gains: Array, estimate: Array, evidence: Array, poses: Poses
) -> Clues:
    """Of images and estimates that lie where they were picked, at (n, c) poses."""
    back = examiner.band.ramps(-poses.shifts[:, 0])
    clues = examiner(data * back, gains, estimate * back, evidence, poses.shifts[:, 0])
    # A strong view is no junk, and whatever a pick has beyond its view is left over.
    amplitude = clues.amplitude * np.vecdot(poses.amplitudes, poses.weights)
    return replace(clues, contrast=np.zeros_like(amplitude), amplitude=amplitude)


def _examine(shared: tuple[Volume, Transfer, Examiner], task: tuple[Recorded, Poses]) -> Clues:
    (volume, transfer, examiner), (recorded, poses) = shared, task
    images, poses = recorded.observations(transfer), replace(poses, weights=poses.weights * 0 + 1)
    gains = relative_gains(images, transfer)
    estimate = volume_estimate(volume, poses, transfer)
    return centered_clues(examiner, images.data, gains, estimate, np.zeros(len(poses)), poses)
