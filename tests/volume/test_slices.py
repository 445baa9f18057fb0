"""The grid, its slices and their adjoint, and the model of an image."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import fft
from volume.gaussians import GRID, Blobs, back_projected, complex_noise, error, random_rotations

from smhdenoise.arrays import inner
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.grid import Grid, unpacked
from smhdenoise.imaging.ctf import CTF_DTYPE
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.recorded import Recorded, packed
from smhdenoise.simulation import phantom
from smhdenoise.simulation.projector import Projector, rotation_matrices

GRIDS = pytest.mark.parametrize(
    "grid", [Grid(13), Grid(13.7, 0.75), Grid(15.99, 0.83)], ids=lambda g: f"{g.limit}-{g.span}"
)


def test_the_transform_is_a_direct_fourier_sum():
    grid = Grid(3, 0.6)
    density = np.random.default_rng(0).normal(size=(grid.size,) * 3)
    k = np.arange(-grid.reach, grid.reach + 1) / grid.step
    waves = np.exp(-2j * np.pi * np.outer(k, grid.axis))
    expected = np.einsum("zyx,kz,jy,ix->kji", density, waves, waves, waves[grid.reach :])
    np.testing.assert_allclose(grid.transform(density), expected / density.size, atol=1e-6)


@GRIDS
@pytest.mark.parametrize("blur", [-1, 0, 1])
def test_density_is_the_inverse_of_transform(grid, blur):
    density = Blobs.random().density(grid)
    assert error(grid.density(grid.transform(density, blur), blur), density) < 0.005


def test_a_density_has_the_same_values_on_a_finer_grid():
    blobs, fine = Blobs.random(), Grid(20, GRID.span)
    assert error(fine.density(fine.transform(blobs.density())), blobs.density(fine)) < 0.005


@GRIDS
def test_slices_are_those_of_gaussian_blobs(grid):
    blobs, rotations = Blobs.random(), np.concatenate([np.eye(3)[None], random_rotations(30)])
    slices = grid.slices(blobs.volume(grid).spectrum, rotations)
    assert error(slices[:, 1:], blobs.slices(rotations, band=grid.band)[:, 1:]) < 0.07
    few = grid.slices(blobs.volume(grid).spectrum, rotations, 20)
    np.testing.assert_allclose(few, slices[:, :20], atol=1e-6)


def test_rotations_and_shifts_are_the_simulators():
    density, grid, rng = phantom(32), Grid(12), np.random.default_rng(0)
    angles, shifts = rng.uniform(0, 180, (10, 3)), rng.uniform(-2, 2, (10, 2))
    images = fft.irfft2(Projector(density, 32).spectra(angles, shifts), (32, 32))
    poses = Poses.at(rotation_matrices(angles), shifts / 32)[:, None]
    spectra = Volume(grid, density).expected(poses) * grid.band.fold * 32**2
    assert error(spectra, grid.band.transform(images.astype(np.float32))) < 0.06


@GRIDS
def test_back_projection_is_the_adjoint_of_slicing(grid):
    rotations, values = random_rotations(9), complex_noise((9, len(grid.band)))
    spectrum = complex_noise(grid.shape, 1)
    weights, field = np.abs(values), np.abs(spectrum)
    sums = back_projected(grid, rotations, values, weights).astype(float)
    assert np.vdot(sums[..., 0] + 1j * sums[..., 1], spectrum).real == pytest.approx(
        inner(values, grid.slices(spectrum, rotations)).sum(), abs=0.01
    )
    assert np.vdot(sums[..., 2], field) == pytest.approx(
        np.vdot(weights, grid.slices(field.astype(np.complex64), rotations).real), rel=1e-5
    )


def test_unpacked_sums_are_those_of_a_real_density():
    values = complex_noise((40, len(GRID.band)))
    sums = back_projected(GRID, random_rotations(40), values, np.ones(values.shape))
    spectrum, weights = unpacked(sums.copy())
    np.testing.assert_allclose(spectrum[..., 0], spectrum[::-1, ::-1, 0].conj(), atol=1e-5)
    np.testing.assert_array_equal(weights[..., 1:], sums[..., 1:, 2])
    # Each point stands for its opposite too.
    assert weights[..., 0].sum() + 2 * weights[..., 1:].sum() == pytest.approx(2 * values.size)


def test_the_expected_spectrum_is_the_mean_over_poses_with_their_modes():
    blobs, change, coarse = Blobs.random(), Blobs.random(2, seed=1), Grid(9, GRID.span)
    volume = Volume(GRID, blobs.density(), coarse, change.density(coarse)[None])
    rng = np.random.default_rng(0)
    poses = replace(
        Poses.at(random_rotations(6).reshape(2, 3, 3, 3), rng.normal(0, 0.05, (2, 3, 2))),
        amplitudes=rng.uniform(0.5, 1.5, (2, 3)),
        coordinates=rng.normal(0, 0.5, (2, 3, 1)),
        weights=np.array([[0.5, 0.3, 0.2], [1, 0, 0]]),
    )
    expected = 0
    for one in (poses[:, column] for column in range(3)):
        mean, mode = (b.slices(one.rotations, one.shifts) for b in (blobs, change))
        mode[:, len(coarse.band) :] = 0
        expected += one.weights[:, None] * (one.amplitudes[:, None] * mean + one.coordinates * mode)
    assert error(volume.expected(poses), expected) < 0.05
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(volume)).expected(poses), volume.expected(poses)
    )


@pytest.mark.parametrize("with_ctf", [False, True])
def test_stored_spectra_are_read_as_gains_times_slices_in_unit_noise(with_ctf):
    band, n = GRID.band, 300
    ctf = np.array(
        [(d, d, 0, 300, 2.7, 0.1, 0, 0, 1, 0) for d in 100 * np.arange(n) + 2e4], CTF_DTYPE
    )
    transfer = Transfer(band, 4 / (1 + band.radius), np.full(len(band), 0.7), 200, False)
    ctf, transfer = (ctf, transfer) if with_ctf else (None, replace(transfer, common=band.fold**0))
    slices = 100 * Blobs.random().slices(random_rotations(n))
    recorded = slices * band.fold * (transfer.ctfs(ctf) if with_ctf else 1)
    recorded += complex_noise(slices.shape) * np.sqrt(transfer.noise)
    stored = Recorded(packed(transfer.whiten(recorded.astype(np.complex64), ctf)), ctf)
    for rows in (np.arange(3, n), np.arange(0, n, 7)):  # a run of rows, and scattered ones
        images = stored.take(rows, 9).observations(transfer).for_signal_of(transfer.seen_whitening)
        left = images.data - images.gains * slices[rows, : images.data.shape[1]]
        assert (np.abs(left[:, 1:]) ** 2).mean() == pytest.approx(2, rel=0.04)
        assert not images.data[:, 0].any()
    assert transfer.seen_whitening[0] == 0
