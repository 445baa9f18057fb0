"""The kernel of CTFs against their formula, which NumPy evaluates."""

import numpy as np
import pytest
from kernels.plain import awkward
from numpy.testing import assert_allclose

from smhdenoise.imaging import coloring
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.ctf import CTF_DTYPE, evaluate, with_even, with_ice
from smhdenoise.imaging.transfer import Transfer

BAND, FIELD = Band(20.5), 200.0


def records(n, extras):
    rng, ctf = np.random.default_rng(0), np.zeros(n, CTF_DTYPE)
    ctf["defocus_u"], ctf["defocus_v"] = rng.uniform(5e3, 3e4, (2, n))
    ctf["defocus_angle"], ctf["phase_shift"] = rng.uniform(0, 180, (2, n))
    ctf["voltage"], ctf["cs"], ctf["amplitude_contrast"], ctf["scale"] = 300, 2.7, 0.1, 1
    if "envelope" in extras:  # the last is so steep that float32 cannot hold its end
        ctf["bfactor"], ctf["scale"] = np.linspace(-50, 5e4, n), rng.uniform(0.5, 2, n)
    if "even" in extras:
        ctf = with_even(ctf, rng.normal(0, 1, (n, 9)))
    if "ice" in extras:
        ctf = with_ice(ctf, rng.normal(0, 0.2, (n, len(coloring.KNOTS))))
    return ctf


@pytest.mark.parametrize("extras", ["", "envelope", "ice", "even", "envelope even ice"])
@pytest.mark.parametrize(("n", "count"), [(0, None), (1, 1), (5, 37), (5, None)])
@pytest.mark.parametrize("flipped", [False, True])
def test_gains_are_the_ctfs_without_the_ice_over_the_common_one(extras, n, count, flipped):
    ctf, common = records(n, extras), np.linspace(0.5, 1, len(BAND))
    transfer = Transfer(BAND, np.ones(len(BAND)), common, FIELD, flipped)
    plain = evaluate(ctf, BAND.ky / FIELD, BAND.kx / FIELD)
    plain = np.abs(plain) if flipped else plain
    ice = np.exp(-ctf["ice"] @ coloring.hats(BAND.radius)) if "ice" in extras else 1

    assert_allclose(transfer.ctfs(ctf, count), plain[:, :count], atol=2e-5)
    assert_allclose(transfer.gains(ctf, count), (plain * ice / common)[:, :count], atol=5e-5)


def test_whitening_leaves_out_the_ctf_that_an_image_was_multiplied_by():
    ctf, rng = records(4, "ice"), np.random.default_rng(1)
    ctf["premultiplied"][::2] = 1
    noise, common = rng.uniform(0.5, 2, (2, len(BAND)))
    transfer = Transfer(BAND, noise, common, FIELD, False)
    spectra = rng.normal(size=(4, 2 * len(BAND))).view(complex)
    gains = np.where(ctf["premultiplied"][:, None], 1 / common, transfer.gains(ctf))
    assert_allclose(transfer.whiten(awkward(spectra), ctf), spectra * gains / noise**0.5, atol=1e-5)
