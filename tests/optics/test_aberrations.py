"""Zernike terms, beam tilt and magnification against their definitions."""

import numpy as np
import pytest
from formats.samples import OPTICS, images, particle_columns, save, save_mrc, star_text
from scipy.special import eval_jacobi

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.imaging import aberrations, ctf
from smhdenoise.imaging.distortion import Distortions

SY, SX = np.random.default_rng(0).uniform(-0.15, 0.15, (2, 50))
EVEN = [(0, 0), (2, -2), (2, 0), (2, 2), (4, -4), (4, -2), (4, 0), (4, 2), (4, 4)]
ODD = [(1, -1), (1, 1), (3, -3), (3, -1), (3, 1), (3, 3)]


def zernike(coefficients, orders, sy=SY, sx=SX):
    s, angle, total = np.hypot(sy, sx), np.arctan2(sy, sx), 0
    for value, (n, m) in zip(coefficients, orders, strict=True):
        half = (n - abs(m)) // 2
        radial = (-1) ** half * s ** abs(m) * eval_jacobi(half, abs(m), 0, 1 - 2 * s**2)
        total += value * radial * (np.cos(m * angle) if m >= 0 else np.sin(-m * angle))
    return total


def opened(folder, **optics):
    save_mrc(folder / "a.mrcs", images())
    table = OPTICS | {label: [value] for label, value in optics.items()}
    text = star_text(optics=table, particles=particle_columns("a.mrcs"))
    return open_particles([save(folder / "a.star", text)])


def listed(values):
    return "[" + ",".join(map(str, values)) + "]"


def test_even_terms_are_taken_from_the_phase_of_the_ctf(tmp_path):
    values = [-4000.3, 150, -900, -120, 300, -500, 2500, 70, -40]
    plain = opened(tmp_path).ctf
    turned = plain.copy()
    turned["phase_shift"] += 90
    sin, cos = ctf.evaluate(plain, SY, SX), ctf.evaluate(turned, SY, SX)
    more = zernike(values, EVEN)
    found = ctf.evaluate(opened(tmp_path, rlnEvenZernike=listed(values)).ctf, SY, SX)
    np.testing.assert_allclose(found, sin * np.cos(more) - cos * np.sin(more), atol=2e-3)


def test_beam_tilt_adds_its_coma_to_the_odd_terms(tmp_path):
    values = [1.5, -2, 40, -30, 20, 10]
    particles = opened(tmp_path, rlnOddZernike=listed(values), rlnBeamTiltX=0.4, rlnBeamTiltY=-0.2)
    coma = -2 * np.pi * 2.7e7 * 0.0196876**2 * (SX**2 + SY**2) * (0.4e-3 * SX - 0.2e-3 * SY)
    found = particles.distortions.odd[0] @ aberrations.terms(6, aberrations.ODD, SY, SX)
    np.testing.assert_allclose(found, zernike(values, ODD) + coma, atol=1e-4)


def test_columns_that_say_nothing_change_nothing(tmp_path):
    zeros = {f"rlnMagMat{k}": 0 for k in ("00", "01", "10", "11")}
    particles = opened(tmp_path, rlnEvenZernike="[0,0]", rlnOddZernike="[]", **zeros)
    assert particles.distortions is None and particles.ctf.dtype == ctf.CTF_DTYPE


@pytest.mark.parametrize(
    "column", [{"rlnEvenZernike": "[1;2]"}, {"rlnOddZernike": "[nan,0]"}, {"rlnMagMat01": 3}]
)
def test_a_bad_value_is_named(tmp_path, column):
    with pytest.raises(InputError, match=f"row 1 of the optics table: {next(iter(column))}"):
        opened(tmp_path, **column)


@pytest.mark.parametrize("box", [48, 49])
def test_distortions_are_undone_and_put_back(box):
    matrix, odd = np.array([[1.03, 0.02], [-0.01, 0.96]]), np.array([0, 0, 90, -200, 300, 50.0])
    places, field = np.random.default_rng(0).uniform(-16, 16, (5, 2)), 2.0 * box

    def image(matrix, odd):
        """F(Mk)·exp(i·phase(Mk)) of a few Gaussians."""
        k = np.fft.fftfreq(box, 2)
        sx, sy = np.tensordot(matrix, np.meshgrid(k, k), 1)
        waves = sum(np.exp(-2j * np.pi * (x * sx + y * sy)) for x, y in places)
        phase = np.tensordot(odd, aberrations.terms(6, aberrations.ODD, sy, sx), 1)
        spectrum = waves * np.exp(1j * phase - (sx**2 + sy**2) / 0.006) * np.linalg.det(matrix)
        return np.fft.fftshift(np.fft.ifft2(spectrum).real).astype(np.float32)

    true, recorded = image(np.eye(2), 0 * odd), image(matrix, odd)
    groups = Distortions(np.array([1, 0]), np.array([0 * odd, odd]), np.array([np.eye(2), matrix]))
    close = {"atol": 0.005 * true.max()}
    assert np.abs(true - recorded).max() > 0.1 * true.max()
    np.testing.assert_allclose(groups.undo(np.array([recorded, true]), field), [true] * 2, **close)
    for phases in (True, False):
        again = groups.redo(np.array([true, true]), field, phases)
        np.testing.assert_allclose(again, [image(matrix, odd * phases), true], **close)


def test_noise_stays_as_it_is():
    noise = np.random.default_rng(0).standard_normal((40, 32, 32), np.float32)
    matrix = np.array([[[1.02, 0.01], [0.01, 0.98]]])
    groups = Distortions(np.zeros(40, int), np.array([[0, 0, 0, 200, 100, 0.0]]), matrix)
    assert groups.undo(noise, 64).var() == pytest.approx(1, abs=0.07)
