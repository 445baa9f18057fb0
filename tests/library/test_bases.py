"""Prolate functions, and the bases for samples on circles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from smhdenoise import InputError, PeriodicBasis, PolarBasis
from smhdenoise.basis.prolate import radial_functions


@pytest.mark.parametrize(("bandlimit", "truncation"), [(8, 1), (30, 0.01), (30, 10), (100, 10)])
def test_prolates_are_the_most_concentrated_eigenfunctions(bandlimit, truncation):
    nodes, weights = special.roots_legendre(120)
    r = (nodes + 1) / 2
    root = np.sqrt(weights * r / 2)
    functions = radial_functions(bandlimit, truncation, r)
    for m in (0, 1, len(functions) - 1, len(functions)):
        hankel = bandlimit * special.jv(m, bandlimit * np.outer(r, r)) * np.outer(root, root)
        values = np.linalg.eigvalsh(hankel)
        passing = np.count_nonzero(values**2 > truncation**2 * (1 - values**2))
        if m == len(functions):
            assert passing == 0
            continue
        rows = functions[m] * root
        assert_allclose(rows @ rows.T, np.eye(passing), atol=1e-10)
        gains = np.vecdot(rows @ hankel, rows)
        assert_allclose(rows @ hankel, gains[:, None] * rows, atol=1e-10)
        assert np.diff(gains**2, prepend=1).max() < 1e-10


@pytest.mark.parametrize(("bandlimit", "truncation"), [(0, 1), (20, 0), (20, 1e9), (1, 10)])
def test_impossible_prolates_are_refused(bandlimit, truncation):
    with pytest.raises(InputError, match=r"band limit|truncation"):
        radial_functions(bandlimit, truncation, np.array([0.5]))


@pytest.mark.parametrize("length", [1, 15, 16])
@pytest.mark.parametrize("rings", [(), (3,)])
def test_samples_on_circles_come_back_turn_and_mirror(length, rings):
    basis = PolarBasis(*rings, length) if rings else PeriodicBasis(length)
    samples = np.random.default_rng(0).normal(size=(4, *rings, length))
    x = basis.expand(samples)
    assert_allclose(basis.synthesize(x), samples, atol=1e-12)
    assert np.linalg.norm(x) == pytest.approx(np.linalg.norm(samples))
    turned = x * np.exp(2j * np.pi * basis.m * 2 / length)
    assert_allclose(basis.synthesize(turned), np.roll(samples, -2, axis=-1), atol=1e-12)
    assert_allclose(basis.synthesize(x.conj()), samples[..., -np.arange(length)], atol=1e-12)
    assert basis.synthesize(basis.expand(samples.astype("f"))).dtype == "f"


def test_ring_weights_enter_the_distance_and_high_frequencies_can_be_left_out():
    basis = PolarBasis(2, 12, weights=[1, 3], max_frequency=2)
    angles = np.arange(12) * np.pi / 6
    low = np.stack([np.cos(angles), np.sin(2 * angles)])
    x = basis.expand(low + np.cos(3 * angles))
    assert np.vdot(x, x).real == pytest.approx(6 + 3 * 6)
    assert_allclose(basis.synthesize(x), low, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PeriodicBasis(8, max_frequency=5), "at most 4"),
        (lambda: PeriodicBasis(8).expand(np.ones((2, 9))), "must end in"),
        (lambda: PeriodicBasis(8).expand(np.ones((2, 8), complex)), "must be real"),
        (lambda: PolarBasis(2, 8, weights=[1]), "2 rings"),
        (lambda: PolarBasis(2, 8).synthesize(np.ones((2, 5))), "must end in"),
    ],
)
def test_bad_samples_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
