"""Coordinates on a manifold, their sums and their graph, against slow and obvious versions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from volume.gaussians import GRID, Blobs, angles_between, observed, random_rotations

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import complex_view
from smhdenoise.estimators.volume.density import Copies, Poses, Volume
from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.estimators.volume.manifold import Manifold, nearest_state
from smhdenoise.estimators.volume.poses.candidates import Candidates
from smhdenoise.estimators.volume.variation.copies import suggested_copies
from smhdenoise.graph.invariant import invariant_harmonics
from smhdenoise.kernels.lanes import padded, workspace

PRIOR, COUNT = Prior(shift=0.03, amplitude=0.15, reach=0.1), len(GRID.band)


def varying(modes):
    changes = [Blobs.random(k + 1).density() / 8 for k in range(modes)]
    return Volume(GRID, Blobs.random().density(), GRID, np.array(changes, np.float32))


def posed(n, volume, seed=0):
    rng = np.random.default_rng(seed)
    poses = Poses.at(random_rotations(n, seed), rng.normal(0, 0.03, (n, 2)))[:, None]
    poses = replace(poses, coordinates=rng.normal(size=(n, 1, len(volume.modes))))
    return poses, observed(volume.expected(poses), 25)


def test_a_step_on_a_manifold_is_the_mixture_of_the_steps_at_its_places():
    rng, volume = np.random.default_rng(0), varying(2)
    manifold = Manifold(rng.normal(size=(5, 2)), rng.dirichlet(np.ones(5)))
    poses, images = posed(6, volume)
    plain, confined = Candidates(poses, 2), Candidates(poses, 2)
    gaussian = plain.step(volume, images, PRIOR, COUNT)
    step = confined.step(replace(volume, manifold=manifold), images, PRIOR, COUNT)
    everyone = np.ones(6, bool)
    for i, (mean, covariance) in enumerate(zip(*gaussian.moments(everyone), strict=True)):
        # The posterior at a place, over the Gaussian prior there, is the likelihood of that place.
        z = mean[0] * manifold.places
        logs = stats.multivariate_normal(mean[6:], covariance[6:, 6:]).logpdf(z)
        logs += np.log(manifold.shares) - stats.norm.logpdf(z).sum(axis=1)
        gain = covariance[:, 6:] @ np.linalg.inv(covariance[6:, 6:])
        means, shares = mean + (z - mean[6:]) @ gain.T, special.softmax(logs)
        scatter = np.cov(means.T, aweights=shares, bias=True) + covariance - gain @ covariance[6:]
        found = step.moments(everyone)
        assert_allclose(found[0][i], shares @ means, atol=1e-6)
        assert_allclose(found[1][i], scatter, atol=1e-6)
        assert_allclose(
            confined.evidence[i] - plain.evidence[i], special.logsumexp(logs), atol=1e-6
        )


def test_the_pose_turns_the_molecule_as_it_is_at_its_own_coordinates():
    volume = varying(2)
    poses, images = posed(1, volume)
    own = Volume(GRID, volume.density + np.tensordot(poses.coordinates[0, 0], volume.modes, 1))
    found = Candidates(poses, 2).products(volume, images, COUNT)[0, 0]
    expected = Candidates(poses).products(own, images, COUNT)[0, 0]
    assert_allclose(found[1:6, 1:6], expected[1:6, 1:6], atol=1e-4 * expected[1:6, 1:6].max())


@pytest.mark.parametrize("modes", [1, 8])
def test_mixtures_are_inserted_as_one_back_projection_after_another(modes):
    rng, volume, n = np.random.default_rng(0), varying(modes), 5
    poses, images = posed(n, volume)
    mixtures, weights = rng.normal(size=(n, modes + 1, 7 + modes)), rng.random((n, 1))
    mixtures[..., 1:6] = 0
    sums = workspace(np.prod(GRID.shape), padded(2 * modes + 3))
    Candidates(poses, modes).insert(volume, images, mixtures, weights, sums)
    for k, own in enumerate(mixtures.swapaxes(0, 1)):
        model = replace(poses[:, 0], amplitudes=-own[:, 0], coordinates=-own[:, 6:-1])
        factors = np.column_stack([own[:, -1], weights])
        expected = volume.back_project(images, np.arange(n), model, factors).reshape(-1, 3)
        values = complex_view(expected[:, :2])[:, 0]
        assert_allclose(complex_view(sums)[:, k], values, atol=1e-4 * np.abs(values).max())
        assert_allclose(sums[:, 2 * modes + 2], expected[:, 2], rtol=1e-4, atol=1e-3)


def test_the_harmonics_of_a_horseshoe_run_along_it():
    along = np.random.default_rng(0).uniform(0, 1, 400)
    points = np.column_stack([np.cos(5 * along), np.sin(5 * along)]).astype(np.complex64)
    found = invariant_harmonics(points, np.zeros(2, int), 3, 20, mirrors=False)
    assert_allclose(found.T @ found / 400, np.eye(3), atol=1e-6)
    for k, harmonic in enumerate(found.T, 1):
        assert abs(np.corrcoef(harmonic, np.cos(k * np.pi * along))[0, 1]) > 0.93


def test_the_first_harmonic_of_two_parts_tells_them_apart_whatever_their_turns():
    rng, m = np.random.default_rng(0), np.arange(4)
    part = rng.random(200) < 0.3
    points = np.where(part[:, None], [1, 3, 0, 1], [1, 0, 3, 1]) + rng.normal(0, 0.2, (200, 4))
    turned = (points * np.exp(1j * np.outer(rng.uniform(0, 7, 200), m))).astype(np.complex64)
    assert abs(np.corrcoef(invariant_harmonics(turned, m, 2, 10, True)[:, 0], part)[0, 1]) > 0.999


def test_the_likeliest_state_follows_from_the_mean_coordinates():
    rng = np.random.default_rng(0)
    places, probabilities = rng.normal(size=(4, 3)), rng.dirichlet(np.ones(4), 50)
    assert (nearest_state(places, probabilities @ places) == probabilities.argmax(axis=1)).all()


def test_rival_poses_show_a_symmetry_off_the_centre_and_random_ones_show_none():
    rng, n, frame = np.random.default_rng(0), 300, random_rotations(1, 5)[0]
    turns, center = frame @ point_group("D2")[1:] @ frame.T, np.array([0.03, -0.02, 0.01])
    true = Copies(turns, center - turns @ center)
    best = Poses.at(random_rotations(n), rng.normal(0, 0.03, (n, 2)))[:, None]
    found = suggested_copies(best.beside(true.of(best)))
    order = [angles_between(turn[None], found.rotations).argmin() for turn in turns]
    assert_allclose(found.rotations[order], turns, atol=1e-4)
    assert_allclose(found.moves[order], true.moves, atol=1e-4)
    others = Poses.at(random_rotations(3 * n, 1).reshape(n, 3, 3, 3), np.zeros((n, 3, 2)))
    assert suggested_copies(best.beside(others)) is None
