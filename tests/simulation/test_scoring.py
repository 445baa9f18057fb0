import json

import mrcfile
import numpy as np
import pytest

from smhdenoise import scoring
from smhdenoise.errors import InputError
from smhdenoise.particles import ArrayImages
from smhdenoise.runtime import Runtime


def score(truth, denoised):
    with Runtime() as runtime:
        return scoring.score(ArrayImages(truth), ArrayImages(denoised), runtime)


def test_figures_on_flat_images(monkeypatch):
    monkeypatch.setattr(scoring, "PIXELS_PER_BLOCK", 2 * 16**2)
    flat = np.ones((3, 16, 16))
    truth, denoised = flat * [[[10]], [[-1]], [[0]]], flat * [[[11]], [[-2]], [[3]]]
    denoised[:, 0, 0] = 1000  # outside the disc
    found = score(truth, denoised)
    assert found["snr_db"] == pytest.approx(10 * np.log10(101 / 2), abs=1e-3)
    assert found["psnr_db"] == pytest.approx((20 + 0) / 2, abs=1e-3)
    assert found["phantom"] == pytest.approx(9 / 50.5, abs=1e-3)


@pytest.mark.parametrize("box", [16, 17])
def test_the_ring_correlation(box):
    truth, noise = np.random.default_rng(0).normal(size=(2, 400, box, box))
    frc = score(truth, truth + noise)["frc"]
    np.testing.assert_allclose(frc["frequency"], np.fft.rfftfreq(box), atol=1e-6)
    np.testing.assert_allclose(frc["correlation"][1:], 0.5**0.5, atol=0.03)
    ring = np.rint(np.hypot(*np.meshgrid(*[np.fft.fftfreq(box, 1 / box)] * 2)))
    flipped = np.fft.ifft2(np.fft.fft2(truth) * np.where(ring == 3, -2, 1)).real
    assert score(truth, flipped)["frc"]["correlation"] == [1, 1, 1, -1, 1, 1, 1, 1, 1]


def test_stacks_that_cannot_be_compared():
    ones = np.ones((4, 8, 8))
    with pytest.raises(InputError, match=r"4 images of 8 px.*3 of 8"):
        score(ones, ones[:3])
    with pytest.raises(InputError, match="blank"):
        score(0 * ones, ones)
    with pytest.raises(InputError, match="Image 3 holds NaN"):
        score(ones, ones * [[[1]], [[1]], [[np.nan]], [[1]]])


def test_the_command_prints_strict_json(cli, tmp_path):
    mrcfile.write(tmp_path / "a.mrcs", np.ones((3, 8, 8), np.float32))
    found = json.loads(cli("score", tmp_path / "a.mrcs", tmp_path / "a.mrcs").stdout)
    assert found["snr_db"] is None and "phantom" not in found
