"""The sums over all poses, and the start from raw images that rests on them."""

import numpy as np
import pytest
from scipy.special import logsumexp
from volume.gaussians import GRID, RADIUS, Blobs, error, observed, random_rotations

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import real_view
from smhdenoise.estimators.volume.confirmation import agreement_in_place
from smhdenoise.estimators.volume.faint import descent
from smhdenoise.estimators.volume.faint.marginal import marginalize
from smhdenoise.estimators.volume.fit import fit_faint_volume
from smhdenoise.estimators.volume.frames.registration import register
from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.estimators.volume.poses.search import disc_basis, searched_views
from smhdenoise.estimators.volume.refinement import VolumeProblem
from smhdenoise.estimators.volume.support import Extent
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.recorded import Recorded, packed
from smhdenoise.runtime import Runtime
from smhdenoise.validation.split import Split

BLOBS, BAND = Blobs.random(8), GRID.band
BASIS = disc_basis(11.5, 0.45, GRID.limit)
#: Each image then holds about 25 noise variances of signal.
GAIN = 2.0 * (BAND.radius > 0).astype(np.float32)


def faint_images(n, spread, seed=0, blobs=BLOBS):
    shifts = np.random.default_rng(seed).normal(0, spread, (n, 2))
    return observed(blobs.slices(random_rotations(n, seed), shifts) * GAIN, 1, seed=seed)


def marginal(volume, images, spread):
    views = searched_views(4.4, np.eye(3)[None])
    prior, rng = Prior(spread, reach=0.2, empty=0.2), np.random.default_rng(0)
    return marginalize(volume, images, GAIN, BASIS, views, prior, rng)


@pytest.mark.parametrize("spread", [0, 0.03])
def test_the_evidence_is_the_mean_likelihood_of_random_poses(spread):
    images, count = faint_images(60, spread), 40_000
    shifts = np.random.default_rng(1).normal(0, spread, (count, 2))
    templates = GRID.slices(BLOBS.volume().spectrum, random_rotations(count, 1))
    templates = real_view(BASIS.synthesize(BASIS.expand(templates * GAIN), shifts))
    logs = real_view(images.data) @ templates.T - (templates**2).sum(axis=1) / 2
    slow = np.logaddexp(logsumexp(logs, axis=1) + np.log(0.8 / count), np.log(0.2))
    gaps = marginal(BLOBS.volume(), images, spread).evidence - slow
    assert slow.std() > 3 and abs(gaps.mean()) < 0.3 and gaps.std() < 0.5


def test_a_step_leaves_the_true_volume_and_mends_a_wrong_one():
    """Insertion at the best poses would make the true one stronger, by the noise that they fit."""
    images, truth = faint_images(4000, 0.02), BLOBS.volume()

    def stepped(volume):
        step = descent._step(GRID, marginal(volume, images, 0.02).sums)
        return GRID.transform(volume.density + step * (GRID.radii < RADIUS))

    coarse = (GRID.frequencies > 0.5) & (GRID.frequencies < 5)
    wanted, weak = (
        truth.grid.transform(truth.density)[coarse],
        Blobs(BLOBS.centers, BLOBS.masses / 2),
    )
    assert error(stepped(truth)[coarse], wanted) < 0.06
    assert error(stepped(weak.volume())[coarse], wanted) < 0.35


def started(images, symmetry=None):
    n, rng = len(images), np.random.default_rng(0)
    transfer = Transfer(BAND, (BAND.fold / GAIN.max()) ** 2, np.ones(len(BAND)), 1, False)
    split, hints = Split.draw(n, np.arange(n // 2), rng), np.zeros((n, 2))
    with Runtime(1) as runtime:
        recorded, extent = Recorded(packed(images.data), None), Extent(RADIUS)
        problem = VolumeProblem(recorded, transfer, hints, split, extent, runtime)
        return fit_faint_volume(problem, np.arange(n), np.arange(n), Prior(), symmetry, rng)


@pytest.mark.parametrize("symmetry", [None, "C2"])
def test_two_descents_from_blobs_find_the_molecule(symmetry):
    group = point_group(symmetry or "C1")
    sharp = Blobs(BLOBS.centers, 0.7 * np.sqrt(len(group)) * BLOBS.masses, 0.025).repeated(group)
    fitted = started(faint_images(5500, 0, blobs=sharp), symmetry)
    truth, found = sharp.volume(), fitted.model.whole
    assert fitted.confirmed and fitted.symmetry == (symmetry or "C1")
    assert (
        agreement_in_place(truth, register(truth, found, RADIUS).volume(found), RADIUS).mean > 0.7
    )


def test_a_ball_gives_no_map():
    ball = Blobs(np.zeros((1, 3)), np.ones(1), 0.08).slices(random_rotations(3700))
    assert started(observed(ball * GAIN, 1)) is None
