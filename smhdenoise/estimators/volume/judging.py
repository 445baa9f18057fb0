"""The clues that a volume gives of each pick, for `validation.verdict`."""

from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array, blocks, complex_view, joined
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.model import VolumeModel, whitened_slices
from smhdenoise.estimators.volume.poses.search import mean_slice_power
from smhdenoise.estimators.volume.refinement import Refinement
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.observed import Observations
from smhdenoise.observations.recorded import Recorded
from smhdenoise.validation.clues import Clues, Examiner
from smhdenoise.validation.score import Reason
from smhdenoise.validation.verdict import DECOYS, evidence_at_even_odds, judge


def examiner_of(model: VolumeModel, transfer: Transfer) -> Examiner:
    """For estimates in the band of `transfer`."""
    power = mean_slice_power(model.whole, model.transfer.whitening)
    count = len(transfer.band)
    return Examiner(transfer.band, np.pad(power, (0, count))[:count], model.radius)


def clues_of(
    examiner: Examiner, images: Observations, estimate: Array, evidence: Array, poses: Poses
) -> Clues:
    """Of images and estimates that lie where they were picked, at (n, c) poses."""
    shifts = poses.shifts[:, 0]
    back = examiner.band.ramps(-shifts)
    clues = examiner(
        Observations(images.data * back, images.gains), estimate * back, evidence, shifts
    )
    # A strong view is no junk, and whatever a pick has beyond its view is left over.
    amplitude = clues.amplitude * np.vecdot(poses.amplitudes, poses.weights)
    return replace(clues, contrast=np.zeros_like(amplitude), amplitude=amplitude)


def even_odds_of(one: Refinement, rng: np.random.Generator) -> float:
    """Decoys of pure noise get the CTFs and shifts of real picks, and are searched like them."""
    assert one.fits
    poser, rows = one.model.poser(0), np.sort(rng.permutation(one.rows)[:DECOYS])
    gains = one.problem.images.take(rows, poser.limit).observations(poser.transfer).gains
    noise = complex_view(rng.standard_normal((len(rows), 2 * gains.shape[1]), np.float32))
    found = poser(Observations(noise * (gains > 0), gains), Poses.unknown(one.problem.hints[rows]))
    return evidence_at_even_odds(one.fits.evidence, found.fits.evidence)


def without_junk(one: Refinement, even_odds: float) -> Refinement:
    """With no weight for ice and aggregates, which would blur the volume and become its modes."""
    assert one.fits
    transfer = one.problem.transfer.narrowed(one.model.poser(0).limit)
    tasks = (
        (one.problem.images.take(one.rows[part], transfer.band.limit), one.poses[part, :1])
        for part in blocks(len(one.rows), one.block)
    )
    shared = one.model.whole, transfer, examiner_of(one.model, transfer)
    clues = joined(list(one.runtime.map(_examine, tasks, shared)))
    clues = replace(clues, evidence=one.fits.evidence)
    reason = judge(clues, even_odds, one.weights >= np.median(one.weights)).reason
    junk = np.isin(reason, [Reason.SMOOTH, Reason.LEFTOVER])
    return replace(one, weights=one.weights * ~junk + 1e-9)


def _examine(shared: tuple[Volume, Transfer, Examiner], task: tuple[Recorded, Poses]) -> Clues:
    (volume, transfer, examiner), (recorded, poses) = shared, task
    poses = replace(poses, weights=np.ones_like(poses.weights))
    estimate = whitened_slices(volume, poses, transfer, len(transfer.band))
    return clues_of(
        examiner, recorded.observations(transfer), estimate, np.zeros(len(poses)), poses
    )
