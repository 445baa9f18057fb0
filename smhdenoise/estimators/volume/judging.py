"""The clues that a volume gives of each pick, for `validation.verdict`."""

from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array, blocks, complex_noise, joined
from smhdenoise.estimators.volume.density import Poses, whitened_slices
from smhdenoise.estimators.volume.model import VolumeModel
from smhdenoise.estimators.volume.poses.search import mean_slice_power
from smhdenoise.estimators.volume.refinement import POSE_BLOCK, Refinement
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.kernels.spectra import scaled
from smhdenoise.observations.observed import Observations
from smhdenoise.observations.recorded import Recorded
from smhdenoise.validation.calibration import Calibrator
from smhdenoise.validation.clues import Clues, Examiner
from smhdenoise.validation.decoys import Decoy, decoy_signals
from smhdenoise.validation.score import Reason
from smhdenoise.validation.verdict import DECOYS, Standard, evidence_at_even_odds, judge

#: A set gets as many decoys as hold this much evidence, in nats, so strong images get fewer.
DECOY_EVIDENCE = 50_000
#: The fewest and the most that it gets for each of its picks. With more of them the scores depend
#: less on the seed, and they cost a large set little.
DECOYS_PER_PICK = (0.05, 0.25)
#: The fewest and the most of each kind. The regression has 36 weights for a kind. On 60 decoys its
#: odds for an unusual particle vary by several nats with their draw, and it is sometimes blanked.
DECOYS_OF_A_KIND = (200, 2000)


def examiner_of(model: VolumeModel, transfer: Transfer) -> Examiner:
    """For estimates in the band of `transfer`."""
    power = mean_slice_power(model.whole, model.transfer.whitening)
    count = len(transfer.band)
    return Examiner(transfer.band, np.pad(power, (0, count))[:count], model.radius)


def clues_of(
    model: VolumeModel,
    examiner: Examiner,
    images: Observations,
    folds: Array,
    poses: Poses,
    evidence: Array,
) -> Clues:
    """Of images that lie where they were picked, at the likeliest of their (n, c) poses.

    Each is compared with the volume of the other of its (n,) folds, which lacks its noise.
    """
    best, band = _at_unit_amplitude(poses), examiner.band
    centered, shifts = replace(best, shifts=0 * best.shifts), best.shifts[:, 0]
    estimate = np.empty((len(images), len(band)), np.complex64)
    for fold in (0, 1):
        volume, rows = model.unseen_by[fold], folds == fold
        estimate[rows] = whitened_slices(volume, centered[rows], model.transfer, len(band))
    images = Observations(images.data * band.ramps(-shifts), images.gains)
    # A strong view is no junk, and whatever a pick has beyond its view is left over.
    return replace(examiner(images, estimate, evidence, shifts), contrast=np.zeros(len(shifts)))


def _at_unit_amplitude(poses: Poses) -> Poses:
    """The (n, 1) likeliest of (n, c) poses."""
    best = poses[:, :1]
    return replace(Poses.at(best.rotations, best.shifts), coordinates=best.unit_coordinates)


def decoys_of_a_kind(picks: int, evidence: float) -> int:
    """For so many picks of this mean evidence."""
    wanted = np.clip(DECOY_EVIDENCE / max(evidence, 1), *np.multiply(DECOYS_PER_PICK, picks))
    return int(np.clip(wanted / len(Decoy), *DECOYS_OF_A_KIND))


def decoy_clues(
    one: Refinement, examiner: Examiner, rng: np.random.Generator
) -> tuple[Clues, Array]:
    """The clues and the kinds of decoys that have the views, shifts and CTFs of real particles."""
    model, band, transfer = one.model, examiner.band, one.problem.transfer
    each = decoys_of_a_kind(len(one.rows), one.evidence.mean())
    count = len(Decoy) * each
    like, viewed = (
        rng.choice(len(one.rows), count, p=one.weights / one.weights.sum(dtype=float))
        for _ in range(2)
    )
    whitening = transfer.seen_whitening[: len(band)] / band.fold

    def examined(task: tuple[Array, np.random.Generator]) -> tuple[Clues, Array]:
        part, rng = task[0].ravel(), task[1]
        rows, which = np.unique(one.rows[like[part]], return_inverse=True)
        gains = one.problem.images.take(rows, band.limit).observations(transfer).gains[which]
        poses, n = _at_unit_amplitude(one.poses[viewed[part]]), len(which)
        coordinates = rng.standard_normal((n, 1, len(model.whole.modes)), np.float32)
        poses = replace(poses, shifts=0 * poses.shifts, coordinates=coordinates)
        views, shifts = model.whole.expected(poses, len(band)), one.poses.shifts[like[part], 0]
        kinds, signals = decoy_signals(views * band.fold, band, whitening, model.body_radius, rng)
        signals *= band.ramps(shifts) * rng.normal(1, model.prior.amplitude, (n, 1)).astype("f4")
        images = Observations(scaled(signals, whitening * gains) + _noise(gains, rng), gains)
        folds = np.arange(n) % 2
        found = model.pose(images, folds, Poses.unknown(shifts))
        return clues_of(model, examiner, images, folds, found.poses, found.fits.evidence), kinds

    # Each block has as many decoys of every kind.
    parts = np.array_split(np.arange(count).reshape(each, -1), -(-count // POSE_BLOCK))
    tasks = zip(parts, rng.spawn(len(parts)), strict=True)
    clues, kinds = zip(*one.runtime.each(examined, tasks), strict=True)
    return joined(clues), np.concatenate(kinds)


def _noise(gains: Array, rng: np.random.Generator) -> Array:
    return complex_noise(len(gains), gains.shape[1], rng) * (gains > 0)


def even_odds_of(one: Refinement, rng: np.random.Generator) -> float:
    """Decoys of pure noise get the CTFs and shifts of real picks, and are searched like them."""
    assert one.fits
    poser, rows = one.model.poser(0), np.sort(rng.permutation(one.rows)[:DECOYS])
    gains = one.problem.images.take(rows, poser.limit).observations(poser.transfer).gains
    found = poser(Observations(_noise(gains, rng), gains), Poses.unknown(one.problem.hints[rows]))
    return evidence_at_even_odds(one.fits.evidence, found.fits.evidence)


def without_junk(one: Refinement, even_odds: float) -> Refinement:
    """With no weight for ice and aggregates, which would blur the volume and become its modes."""
    clues, counted = _clues(one)[0], one.weights >= np.median(one.weights)
    reason = judge(clues, Standard.of(clues, even_odds, counted)).reason
    junk = np.isin(reason, [Reason.SMOOTH, Reason.LEFTOVER])
    return replace(one, weights=one.weights * ~junk + 1e-9)


def likely_particles(one: Refinement, rng: np.random.Generator) -> Array:
    """A mask of the rows, by decoys. In faint images they find junk that is no outlier."""
    clues, examiner = _clues(one)
    found = Calibrator.of(clues, *decoy_clues(one, examiner, rng), rng)(clues)
    return np.exp(found.log_probabilities[:, Decoy.PARTICLE]) > 0.5


def _clues(one: Refinement) -> tuple[Clues, Examiner]:
    """Of its rows, in the band in which they are posed."""
    assert one.fits
    transfer = one.problem.transfer.narrowed(one.model.poser(0).limit)
    halves = one.problem.split.halves[one.rows]
    tasks = (
        (
            one.problem.images.take(one.rows[part], transfer.band.limit),
            halves[part],
            one.poses[part, :1],
        )
        for part in blocks(len(one.rows), one.block)
    )
    shared = one.model, transfer, examiner_of(one.model, transfer)
    clues = joined(list(one.runtime.map(_examine, tasks, shared)))
    return replace(clues, evidence=one.fits.evidence), shared[2]


def _examine(
    shared: tuple[VolumeModel, Transfer, Examiner], task: tuple[Recorded, Array, Poses]
) -> Clues:
    (model, transfer, examiner), (recorded, folds, poses) = shared, task
    return clues_of(
        model, examiner, recorded.observations(transfer), folds, poses, np.zeros(len(poses))
    )
