"""The blend of the volume's estimate with the graph's, and the weights that it is given."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from volume.gaussians import GRID, Blobs, complex_noise, error, random_rotations

from smhdenoise.imaging.transfer import Transfer
from smhdenoise.pipeline.blend import Blend, Explained, blended, turned
from smhdenoise.pipeline.filter.volumetric.probing import RingSums
from smhdenoise.pipeline.filter.volumetric.slicing import Sliced
from smhdenoise.pipeline.filter.volumetric.weighing import weigh
from smhdenoise.volume.model import Poses

BLOBS, BAND = Blobs.random(), GRID.band
TRANSFER = Transfer(BAND, 1 / (1 + BAND.radius), np.ones(len(BAND)), 1, False)
POSES = Poses.at(random_rotations(4), np.random.default_rng(0).normal(0, 0.04, (4, 2)))


def test_turned_poses_are_those_of_the_moved_and_turned_image():
    def images(poses):
        spectra = BLOBS.slices(poses.rotations, poses.shifts) * BAND.fold
        return BAND.images(spectra.astype(np.complex64), 65)

    shifts, angles = POSES.shifts[::-1], np.array([0.4, -1.3, 2.5, np.pi / 2])
    found = images(turned(POSES[:, None], shifts, angles)[:, 0])
    for own, image, shift, angle in zip(found, images(POSES), shifts, angles, strict=True):
        # A positive angle turns x toward y, which is clockwise as ndimage sees it.
        expected = ndimage.rotate(
            ndimage.shift(image, -65 * shift), -np.degrees(angle), reshape=False
        )
        assert error(own, expected) < 0.01


def test_the_blend_is_its_formula():
    rng, graph = np.random.default_rng(0), complex_noise((4, len(BAND))) / 10
    presence, ring = np.array([1, 0.5, 0.8, 1]), np.rint(BAND.radius).astype(int)
    trusts, own = np.array([[0, 1, 0.3, 1], [0, 0, 0.5, 0]]), np.array([1, 1, 0.7, 0])
    expected, parts = graph * (presence * (1 - trusts.sum(axis=0)))[:, None], []
    for seed, trust in enumerate(trusts):
        volume, weights = Blobs.random(seed=seed).volume(), rng.random((ring.max() + 1, 2))
        parts.append((Blend(volume, weights, 0), Explained(POSES[:, None], trust, own)))
        ours = volume.expected(POSES[:, None]) * TRANSFER.whitening
        expected += (trust * own)[:, None] * (weights[ring, 0] * ours + weights[ring, 1] * graph)
    found = blended(graph, presence, parts, TRANSFER)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    np.testing.assert_array_equal(found[0], graph[0])
    assert not found[3].any()


def rivals(ours, theirs, followed=(0, 0), n=600):
    """The sums for two estimates of one truth, the estimates and the truth.

    ours, theirs : the deviations of their own errors.
    followed : the share of the values at which each copies the noisy image instead.
    """
    shape = n, len(BAND)
    truth, noise = 2 * complex_noise(shape), complex_noise(shape, 1)
    errors = np.array([ours * complex_noise(shape, 2), theirs * complex_noise(shape, 3)])
    fitted = np.random.default_rng(4).random((2, *shape)) < np.reshape(followed, (2, 1, 1))
    estimates = truth + np.where(fitted, noise, errors).astype(np.complex64)
    sliced = Sliced(
        None, *np.full((2, n), 50.0), estimates, truth + noise, np.ones(shape, np.float32), 1
    )
    freedom = 2 * sliced.gains @ BAND.rings
    sums = RingSums(
        np.einsum("jnp,knp->njkp", estimates, estimates.conj()).real @ BAND.rings,
        np.einsum("jnp,np->njp", estimates, sliced.data.conj()).real @ BAND.rings,
        np.array(followed)[:, None] * freedom[:, None],
        freedom,
        np.zeros((n, 3)),
        sliced.odds,
        sliced.rivalry(np.ones(n, np.float32), BAND),
    )
    return sums, estimates, truth


def test_the_weights_have_the_least_error_in_each_ring():
    sums, estimates, truth = rivals(0.15 + 0.025 * BAND.radius, 0.6, followed=(0.02, 0.1))
    found = weigh(sums)
    assert found.gains and found.share > 0.95
    for ring in range(4, 13):
        inside = BAND.rings[:, ring] > 0
        matrix, target = estimates[..., inside].reshape(2, -1).T, truth[:, inside].ravel()
        least = error(matrix @ np.linalg.lstsq(matrix, target)[0].real, target)
        assert error(matrix @ found.weights[ring], target) < 1.04 * least
    assert found.weights[4, 0] > found.weights[12, 0] + 0.1


@pytest.mark.parametrize(
    ("ours", "theirs", "followed"),
    [(3.0, 0.3, (0, 0.1)), (0.9, 0.1, (0.5, 0.01))],
    ids=["worse", "nearer the images only by following their noise"],
)
def test_a_volume_that_is_worse_than_the_graph_does_not_gain(ours, theirs, followed):
    assert not weigh(rivals(ours, theirs, followed)[0]).gains


def test_a_worse_volume_with_errors_of_its_own_still_gains_in_a_blend():
    found = weigh(rivals(0.38, 0.25, (0, 0.005))[0])
    assert found.gains and found.head_start > 0
    assert found.weights[8] == pytest.approx([0.33, 0.67], abs=0.12)


def test_only_the_picks_that_a_volume_explains_trust_it():
    explained = np.arange(600) % 5 < 3
    sums = rivals(np.where(explained, 0.1, 1.0)[:, None], 0.45, followed=(0.01, 0.05))[0]
    found = weigh(sums)
    assert found.gains
    assert found.share == pytest.approx(0.6, abs=0.02)
    assert ((found.trust(found.favor(sums.rivalry)) > 0.5) == explained).mean() > 0.99
    assert found.weights[3:, 0].min() > 0.85


def test_the_offset_is_the_level_that_the_blend_lacks():
    sums = replace(rivals(0.2, 0.6)[0], levels=np.tile([5.0, 3.0, 2.0], (600, 1)))
    found = weigh(sums)
    assert found.offset + found.weights[0] @ [3, 2] == pytest.approx(5, abs=1e-4)
