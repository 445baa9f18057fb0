"""The expansion and its adjoint against a dense matrix."""

import numpy as np
import pytest
from kernels.plain import ORDERS, awkward, ramps
from numpy.testing import assert_allclose, assert_array_equal
from volume.gaussians import complex_noise

from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.imaging.band import Band
from smhdenoise.kernels.expanding import CHUNK

#: The limit of a band, and a number of images.
SIZES = pytest.mark.parametrize(
    ("limit", "n"), [(0.5, 3), (1, 16), (1.5, 1), (4, 0), (8.1, 17), (8.3, 2), (15.2, 35)]
)


def random_basis(limit, m):
    """Its profiles vanish up to various radii, as those of high m do."""
    band, rng = Band(limit), np.random.default_rng(0)
    radii = np.unique(band.radius)
    profiles = rng.normal(size=(len(m), len(radii))) / np.sqrt(len(band))
    return SpectralBasis(band, m, profiles * (radii >= limit * rng.uniform(0, m / 7)[:, None]))


def dense(basis):
    """(2, d, len(band)): the spectra of the coefficients 1 and i."""
    band, m = basis.band, basis.m[:, None]
    profiles = basis.profiles[:, np.unique(band.radius, return_inverse=True)[1]]
    radial = (-1j) ** m * np.where(m > 0, np.sqrt(2), 1) * band.fold * profiles
    turns = m * np.arctan2(band.ky, band.kx)
    return radial * np.array([np.cos(turns), -np.sin(turns)])


def expanded(basis, spectra, shifts):
    centered = spectra[..., : len(basis.band)] * ramps(basis.band, -shifts)
    real, imaginary = ((centered @ part.conj().T).real for part in dense(basis))
    return real + 1j * imaginary


def random_shifts(*shape):
    return np.random.default_rng(1).uniform(-0.6, 0.6, (*shape, 2))


@ORDERS
@SIZES
def test_expand_is_the_dense_product(m, limit, n):
    basis = random_basis(limit, m)
    spectra, shifts = complex_noise((n, len(basis.band))), random_shifts(n)
    assert_allclose(basis.expand(spectra), expanded(basis, spectra, 0 * shifts), atol=2e-5)
    assert_allclose(basis.expand(spectra, shifts), expanded(basis, spectra, shifts), atol=1e-4)


@ORDERS
@SIZES
def test_synthesize_is_the_dense_product(m, limit, n):
    basis = random_basis(limit, m)
    x, shifts, (one, i) = complex_noise((n, len(m))), random_shifts(n), dense(basis)
    expected = x.real @ one + x.imag @ i
    assert_allclose(basis.synthesize(x), expected, atol=2e-5)
    found = basis.synthesize(awkward(x), awkward(shifts))
    assert_allclose(found, expected * ramps(basis.band, shifts), atol=1e-4)


def test_chosen_rows_of_wider_spectra_are_expanded_in_a_real_basis():
    basis = SpectralBasis.on_disc(14, 0.45, 16)
    assert len(basis.band.orbits) > 3 * CHUNK
    spectra, shifts = complex_noise((5, len(Band(18)))), random_shifts(21)
    rows = np.random.default_rng(0).integers(5, size=21, dtype=np.int32)
    found = basis.expand(awkward(spectra), awkward(shifts), awkward(rows))
    assert_allclose(found, expanded(basis, spectra[rows], shifts), atol=1e-4)


@pytest.mark.parametrize(("n", "shape"), [(1, (1,)), (3, (7,)), (3, (3, 7)), (17, (17, 1))])
def test_expand_at_takes_shared_shifts_or_those_of_each_image(n, shape):
    basis = random_basis(5, np.array([0, 1, 1, 2]))
    spectra, shifts = complex_noise((n, len(basis.band) + 3)), random_shifts(*shape)
    expected = expanded(basis, spectra[:, None], shifts)
    assert_allclose(basis.expand_at(spectra, shifts), expected, atol=1e-4)


def test_a_basis_of_no_functions_holds_nothing():
    basis = random_basis(3, np.zeros(0, int))
    x = basis.expand(complex_noise((2, len(basis.band))))
    assert x.shape == (2, 0)
    assert_array_equal(basis.synthesize(x), np.zeros((2, len(basis.band))))


def test_nan_in_one_image_reaches_no_other():
    basis = random_basis(5, np.array([0, 1, 1, 1, 2]))
    spectra, others = complex_noise((20, len(basis.band))), np.arange(20) != 3
    expected = basis.synthesize(basis.expand(spectra))
    spectra[3] = np.nan
    assert_array_equal(basis.synthesize(basis.expand(spectra))[others], expected[others])
