"""A band's transforms against the FFT, and the widening of float16 against NumPy's."""

import numpy as np
import pytest
from kernels.plain import awkward
from numpy.testing import assert_allclose

from smhdenoise.imaging.band import Band
from smhdenoise.observations.recorded import unpacked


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
