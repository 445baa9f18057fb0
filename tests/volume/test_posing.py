"""From images to poses: the polish, its evidence, and the global search."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.transform import Rotation
from volume.gaussians import (
    GRID,
    RADIUS,
    Blobs,
    angles_between,
    nudged,
    observed,
    random_rotations,
)

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import inner, real_view
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.estimators.volume.poses.candidates import Candidates
from smhdenoise.estimators.volume.poses.polish import polish
from smhdenoise.estimators.volume.poses.posing import Poser
from smhdenoise.estimators.volume.poses.search import GlobalSearch, views
from smhdenoise.imaging.transfer import Transfer

BLOBS, BAND = Blobs.random(), GRID.band
PRIOR = Prior(shift=0.03, amplitude=0.15, reach=0.1)
STEPS = [len(BAND)] * 5


def with_mode(mass):
    change = Blobs(np.array([[0.1, -0.15, 0.05], [-0.12, 0.02, 0.1]]), np.array([mass, -mass]))
    return Volume(GRID, BLOBS.density(), GRID, change.density()[None])


def drawn(n, modes=0, seed=0):
    """(n,) poses from the prior."""
    rng = np.random.default_rng(seed)
    return replace(
        Poses.at(random_rotations(n, seed), rng.normal(0, PRIOR.shift, (n, 2))),
        amplitudes=rng.normal(1, PRIOR.amplitude, n),
        coordinates=rng.normal(size=(n, modes)),
    )


def test_polish_recovers_the_pose_the_amplitude_and_the_coordinate():
    volume, truth = with_mode(0.02), drawn(40, 1)
    images = observed(volume.expected(truth[:, None]), 300 * (1 + BAND.radius), noise=0)
    start = Poses.at(nudged(truth.rotations, 0.12), truth.shifts + 0.015)
    found = polish(volume, images, start[:, None], PRIOR, STEPS * 2)
    assert angles_between(found.best.rotations, truth.rotations).max() < 0.02
    np.testing.assert_allclose(found.best.shifts, truth.shifts, atol=1e-3)
    np.testing.assert_allclose(found.best.amplitudes, truth.amplitudes, atol=0.01)
    np.testing.assert_allclose(found.best.coordinates, truth.coordinates, atol=0.1)
    assert (found.fits.resolved > 0.95).all()
    np.testing.assert_array_equal(found.poses.weights, np.tile([1, 0, 0, 0], (40, 1)))


def test_the_resolved_share_and_the_misfit_are_calibrated():
    volume, truth = with_mode(0.007), drawn(600, 1)
    images = observed(volume.expected(truth[:, None]), 40)
    found = polish(volume, images, Poses.at(truth.rotations, truth.shifts)[:, None], PRIOR, STEPS)
    resolved = found.fits.resolved.mean(axis=0)
    assert 0.2 < resolved[2] < 0.8
    errors = [
        np.mean((getattr(found.best, name) - getattr(truth, name)) ** 2) / deviation**2
        for name, deviation in [("shifts", 0.03), ("amplitudes", 0.15), ("coordinates", 1)]
    ]
    np.testing.assert_allclose(errors, 1 - resolved, rtol=0.25)
    assert found.fits.misfit.mean() == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("modes", [0, 1])
def test_the_evidence_is_the_integral_over_the_pose(modes):
    volume, truth = with_mode(0.02) if modes else BLOBS.volume(), drawn(5, modes)
    images = observed(volume.expected(truth[:, None]), 50)
    found = polish(volume, images, Poses.at(truth.rotations, truth.shifts)[:, None], PRIOR, STEPS)
    prior = stats.norm([0, 0, 1, 0][: 3 + modes], [0.03, 0.03, 0.15, 1][: 3 + modes])
    for n in range(5):
        best, image = found.best[n], images.take([n])

        def model(x, best=best, image=image):
            """At a turn from the best rotation, a shift, an amplitude and the coordinates."""
            rotations = Rotation.from_rotvec(x[:, :3]).as_matrix() @ best.rotations
            poses = Poses(rotations, x[:, 3:5], x[:, 5], x[:, 6:], np.ones(len(x)))
            return image.gains * volume.expected(poses[:, None])

        middle = np.hstack([0, 0, 0, best.shifts, best.amplitudes, best.coordinates])
        slopes = real_view(model(middle + 1e-3 * np.eye(6 + modes)) - model(middle[None])) / 1e-3
        precision = slopes @ slopes.T + np.diag([0, 0, 0, *prior.std() ** -2])
        proposal = stats.multivariate_t(middle, 1.3 * np.linalg.inv(precision), df=8, seed=0)
        x = proposal.rvs(3000)
        spectra = model(x)
        likelihood = inner(spectra, image.data) - inner(spectra, spectra) / 2
        terms = likelihood + prior.logpdf(x[:, 3:]).sum(axis=1) - proposal.logpdf(x)
        integral = special.logsumexp(terms) - np.log(len(x) * 8 * np.pi**2)
        assert found.fits.evidence[n] == pytest.approx(integral, abs=0.5)


def test_equivalent_poses_count_once_and_a_symmetry_counts_for_all_of_them():
    group, truth = point_group("C3"), drawn(10)
    volume = Blobs.random(5).repeated(group).volume()
    images = observed(volume.expected(truth[:, None]), 80)
    copies = Poses.at(truth.rotations[:, None] @ group, truth.shifts[:, None].repeat(3, 1))
    one, three = (polish(volume, images, c, PRIOR, STEPS) for c in (copies[:, :1], copies))
    symmetric = polish(volume, images, copies, replace(PRIOR, group=group), STEPS)
    assert ((symmetric.poses.weights > 0).sum(axis=1) == 1).all()
    assert np.median((three.poses.weights > 0).sum(axis=1)) == 3
    assert np.median(three.fits.evidence - one.fits.evidence) == pytest.approx(np.log(3), abs=0.8)
    alone = polish(volume, images, copies[:, :1], replace(PRIOR, group=group), STEPS)
    np.testing.assert_allclose(alone.fits.evidence - one.fits.evidence, np.log(3), atol=1e-6)


def test_poses_are_distinct_by_their_turn_or_by_their_shift():
    first, group = random_rotations(1), point_group("C2")
    rotations = np.stack(
        [first, nudged(first, 0.05), nudged(first, 0.3), first, first @ group[1]], 1
    )
    shifts = np.array([[[0, 0], [0.01, 0], [0, 0], [0, 0.05], [0, 0]]])
    for order, distinct in [(1, [0, 2, 3, 4]), (2, [0, 2, 3])]:
        candidates = Candidates(Poses.at(rotations, shifts), evidence=-np.arange(5))
        candidates.prune(10, 0, 5, 0.1, 0.025, group[:order])
        poses, evidence = candidates.first(5)
        assert (-evidence[poses.weights > 0]).tolist() == distinct


def test_the_views_are_rotations_that_cover_the_sphere():
    rotations = views(300)
    np.testing.assert_allclose(rotations @ rotations.swapaxes(1, 2) - np.eye(3), 0, atol=1e-12)
    np.testing.assert_allclose(np.linalg.det(rotations), 1)
    nearest = (random_rotations(2000)[:, 2] @ rotations[:, 2].T).max(axis=1)
    assert np.arccos(nearest.min()) < 0.8 * np.sqrt(4 * np.pi / 300)


@pytest.mark.parametrize(
    ("name", "thorough"), [("C1", False), ("C1", True), ("C3", False), ("D2", False)]
)
def test_the_global_search_finds_the_pose(name, thorough):
    group, truth = point_group(name), drawn(60)
    blobs, prior = Blobs.random(12 // len(group) + 2).repeated(group), replace(PRIOR, group=group)
    gain = (15 * BAND.radius).astype(np.float32)
    # Each image has gains of its own, with a mean square of 1 as a CTF's have.
    own = np.sqrt(2) * np.abs(np.sin(np.linspace(0.5, 2, 60)[:, None] * BAND.radius + 0.3))
    images = observed(blobs.slices(truth.rotations, truth.shifts) * gain, own)
    candidates = GlobalSearch(blobs.volume(), gain, RADIUS, prior, thorough)(
        images, np.zeros((60, 1, 2), np.float32)
    )
    best = polish(blobs.volume(), images.for_signal_of(gain), candidates, prior, STEPS).best
    right = angles_between(best.rotations, truth.rotations, group) < 0.2
    assert right.mean() > 0.9
    assert np.abs(best.shifts - truth.shifts)[right].max() < 0.015


@pytest.fixture(scope="module")
def poser():
    transfer = Transfer(BAND, np.full(len(BAND), 2 / 60**2), np.ones(len(BAND)), 1, False)
    return Poser(BLOBS.volume(), transfer, RADIUS, PRIOR)


def test_noise_alone_has_no_evidence(poser):
    images = observed(np.zeros((30, len(BAND))), 1)
    assert poser(images, Poses.unknown(np.zeros((30, 2)))).fits.evidence.max() < 0


@pytest.mark.parametrize("thorough", [False, True])
def test_new_and_doubtful_images_are_searched_and_keep_their_rows(poser, thorough):
    truth = drawn(30, seed=1)
    images = observed(60 * BLOBS.slices(truth.rotations, truth.shifts), 1)
    known = Poses.unknown(np.zeros((30, 2)))
    known.weights[np.arange(30) % 3 > 0, 0] = 1
    known.rotations[1::3, 0], known.shifts[1::3, 0] = truth.rotations[1::3], truth.shifts[1::3]

    def right(poser):
        return angles_between(poser(images, known).best.rotations, truth.rotations) < 0.2

    trusting = right(poser)
    assert trusting[0::3].mean() > 0.8 and trusting[1::3].all() and trusting[2::3].mean() < 0.3
    assert right(replace(poser, doubt=1e9, thorough=thorough)).mean() > 0.9
