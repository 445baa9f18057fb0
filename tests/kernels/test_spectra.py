"""A band's transforms against the FFT, and all else that is done to spectra against NumPy."""

import numpy as np
import pytest
from kernels.plain import awkward
from numpy.testing import assert_allclose, assert_array_equal
from volume.gaussians import complex_noise

from smhdenoise.imaging.background import shrink
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.coloring import KNOTS, Equalized, hats
from smhdenoise.imaging.reduced import shrunk, spectra_of
from smhdenoise.kernels.pixels import from_float16
from smhdenoise.kernels.spectra import scaled
from smhdenoise.kernels.sums import Runs
from smhdenoise.observations.observed import LEAST_GAIN, Observations
from smhdenoise.observations.recorded import packed_roughly, unpacked
from smhdenoise.particles import ArrayImages


@pytest.mark.parametrize(("box", "limit"), [(8, 0), (9, 4.4), (16, 7.99), (30, 5)])
@pytest.mark.parametrize("n", [0, 3])
def test_the_band_is_part_of_the_fft(box, limit, n):
    band, images = Band(limit), np.random.default_rng(0).standard_normal((n, box, box), np.float32)
    whole = np.fft.fft2(np.fft.ifftshift(images, (1, 2)), norm="ortho")
    spectra = band.transform(awkward(images))
    assert_allclose(spectra, whole[:, band.ky, band.kx] * band.fold, atol=1e-5)

    k = np.fft.fftfreq(box, 1 / box)
    low = np.fft.ifft2(np.fft.fft2(images) * (np.hypot(k[:, None], k) <= limit)).real
    assert_allclose(band.images(awkward(spectra), box), low, atol=1e-5)


def test_every_finite_float16_is_widened():
    every = np.arange(2**16, dtype=np.uint16).view(np.float16)
    every = every[np.isfinite(every)].reshape(-1, 4)
    expected = np.where(np.abs(every) < np.finfo(np.float16).tiny, 0, every)
    assert (unpacked(awkward(every)).view(np.float32) == expected).all()


@pytest.mark.parametrize("shape", [(9,), (1, 9), (3, 9), (3, 12)])
@pytest.mark.parametrize("count", [None, 0, 5])
def test_spectra_are_scaled_by_a_row_of_factors_or_by_one_each(shape, count):
    spectra, factors = complex_noise((3, 9)), complex_noise(shape, 1).real
    expected = (spectra * factors[..., :9])[:, :count]
    assert_allclose(scaled(awkward(spectra), awkward(factors), count), expected, rtol=1e-6)


def test_observations_are_divided_by_the_size_of_their_gains():
    weighted, gains = complex_noise((3, 21)), complex_noise((3, 21), 1).real
    gains[0, :3] = 0, 1e-9, -1e-9
    found = Observations.of(awkward(weighted), awkward(gains))
    assert_allclose(found.gains, np.abs(gains), rtol=1e-6)
    assert_allclose(found.data, weighted / np.maximum(np.abs(gains), LEAST_GAIN), rtol=1e-5)


@pytest.mark.parametrize("n", [0, 3])
@pytest.mark.parametrize("labels", [[2], [0, 0, 1, 0], [-1, 3, 3, -1, -1], [1] * 70 + [0] * 9])
def test_products_are_summed_by_label(n, labels):
    first, second = (complex_noise((n, len(labels)), seed) for seed in (0, 1))
    expected = (first * second.conj()).real @ (np.array(labels)[:, None] == np.arange(4))
    found = Runs.of(np.array(labels), 4).inner(awkward(first), awkward(second))
    assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize(("box", "small"), [(32, 15), (33, 21), (32, 32), (130, 127), (131, 129)])
def test_a_colour_may_be_taken_out_after_the_high_frequencies(box, small):
    rng, band = np.random.default_rng(0), Band(7.3)
    images = ArrayImages(rng.standard_normal((4, box, box), np.float32))
    source = Equalized(images, rng.normal(0, 0.3, (4, len(KNOTS))))
    assert_allclose(shrunk(source, small), shrink(source.read(), small), atol=2e-5)
    assert_allclose(spectra_of(source, band), band.transform(source.read()), atol=2e-5)


@pytest.mark.parametrize("box", [8, 31, 127, 128, 129])
def test_a_colour_is_a_filter_of_the_fft(box):
    rng, k = np.random.default_rng(0), np.fft.fftfreq(box, 1 / box)
    images, colors = rng.standard_normal((3, box, box), "f4"), rng.normal(0, 0.3, (3, len(KNOTS)))
    gains = np.exp(-np.tensordot(colors, hats(np.hypot(k[:, None], k)), 1))
    expected = np.fft.ifft2(np.fft.fft2(images) * gains).real
    assert_allclose(Equalized(ArrayImages(images), colors).read(), expected, atol=2e-5)


def test_every_float16_becomes_the_same_float32():
    every, out = np.arange(2**16, dtype=np.uint16).view(np.float16), np.empty(2**16, np.float32)
    from_float16(every.view(np.int16), out.view(np.int32))
    assert_array_equal(out, every)
    assert_array_equal(np.signbit(out), np.signbit(every))


@pytest.mark.parametrize("shape", [(0, 3), (1, 1), (3, 37)])
def test_bytes_are_the_nearest_multiples_of_their_unit(shape):
    spectra = complex_noise(shape)
    rough = packed_roughly(awkward(spectra))
    exact = spectra.view(np.float32) / 2 ** (rough[:, :1] / 8)
    assert (np.abs(rough[:, 1:] - exact) < 0.501).all()
    assert (np.abs(rough[:, 1:]).max(axis=1) > 115).all()
