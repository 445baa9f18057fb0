"""The blend of the volume's estimate with the graph's."""

import numpy as np
from scipy import ndimage
from volume.gaussians import GRID, Blobs, complex_noise, error, random_rotations

from smhdenoise.estimators.volume.density import Poses
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.pipeline.volumes.blending import Explained, VolumeBlend, blended, turned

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
        parts.append((VolumeBlend(volume, weights, 0), Explained(POSES[:, None], trust, own)))
        ours = volume.expected(POSES[:, None]) * TRANSFER.whitening
        expected += (trust * own)[:, None] * (weights[ring, 0] * ours + weights[ring, 1] * graph)
    found = blended(graph, presence, parts, TRANSFER)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    np.testing.assert_array_equal(found[0], graph[0])
    assert not found[3].any()


def test_a_slice_comes_back_whole_where_the_ctf_is_weak():
    transfer = Transfer(BAND, TRANSFER.noise, 0.05 + BAND.radius / 20, 1, False)
    volume, ones = BLOBS.volume(), np.ones(4)
    parts = [(VolumeBlend(volume, np.array([[1, 0]]), 0), Explained(POSES[:, None], ones, ones))]
    u = blended(np.zeros((4, len(BAND)), np.complex64), ones, parts, transfer, without_ctf=True)
    assert error(transfer.restore(u, None), volume.expected(POSES[:, None]) * BAND.fold) < 1e-5
