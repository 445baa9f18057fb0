"""Chosen pairs at all angles, turned points, and steps on the shifts, against plain NumPy."""

import numpy as np
import pytest
from kernels.plain import ORDERS, amplitude_posterior, awkward, correlations
from numpy.testing import assert_allclose
from volume.gaussians import complex_noise

from smhdenoise.alignment.pairs import PairGrid, turned
from smhdenoise.alignment.search import SHIFT_SPACING
from smhdenoise.arrays import real_view
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.estimators.landmarks.shifts import ShiftRefiner
from smhdenoise.graph.kernel import AngleGrid, affinities


@ORDERS
@pytest.mark.parametrize(
    ("n", "n_angles", "wanted"), [(0, 8, 2), (1, 1, 1), (16, 2, 2), (17, 7, 11), (35, 30, 4)]
)
@pytest.mark.parametrize("epsilon", [0.5, 20])
def test_pairs_have_the_affinities_of_the_plain_kernel(m, n, n_angles, wanted, epsilon):
    rng, x = np.random.default_rng(0), complex_noise((9, len(m)))
    (first, second), mirrored = rng.integers(9, size=(2, n)), rng.random(n) < 0.5
    pairs = map(awkward, (x, first, x, second))

    found = PairGrid(m, n_angles, range(wanted)).compare(
        *pairs, mirrored=mirrored, sharpness=2 / epsilon
    )

    exact = x.astype(complex), AngleGrid(m, n_angles, float)
    distance, shape = affinities(*exact, first, second, mirrored, epsilon, np.arange(wanted))
    assert_allclose(found.distance, distance, atol=1e-4)
    assert_allclose(2 * np.pi * found.mass * found.phases, shape, atol=1e-4)


@ORDERS
@pytest.mark.parametrize("n_angles", [1, 2, 3, 4, 9, 32])
@pytest.mark.parametrize("contrast", [0, 0.4])
def test_pairs_have_the_plain_posterior(m, n_angles, contrast):
    n, rng = 19, np.random.default_rng(0)
    x, y = complex_noise((n, len(m))), complex_noise((4, len(m)), 1)
    second, energy = rng.integers(4, size=n), rng.uniform(0, 12, n)

    found = PairGrid(m, n_angles, range(3)).compare(
        x, None, y, second, energy=energy, amplitude_spread=contrast
    )

    angles = 2 * np.pi * np.arange(n_angles) / n_angles
    correlation = correlations(x, y[second], m, angles)
    likelihood, amplitude = amplitude_posterior(correlation, energy[:, None], contrast)
    weights = np.exp(likelihood - likelihood.max(axis=1, keepdims=True))
    p = weights / weights.sum(axis=1, keepdims=True)
    assert_allclose(found.likelihood, likelihood.max(axis=1), atol=1e-4)
    assert_allclose(found.mass, weights.mean(axis=1), atol=1e-5)
    assert_allclose(found.amplitude, (p * amplitude).sum(axis=1), atol=1e-5)
    assert_allclose(found.phases.T, p @ np.exp(1j * np.outer(angles, range(3))), atol=1e-5)
    for own in (found, PairGrid(m, n_angles).compare(x, None, y, second)):
        assert_allclose(own.peak, correlation.max(axis=1), atol=1e-4)
        assert_allclose(np.exp(1j * n_angles * own.angle), 1, atol=1e-4)
        assert_allclose(correlations(x, y[second], m, own.angle).diagonal(), own.peak, atol=1e-4)


def test_a_very_sharp_kernel_weighs_the_best_angle_alone():
    m, x = np.arange(5), 100 * complex_noise((40, 5))
    found = PairGrid(m, 15, range(2)).compare(x, None, x, np.arange(40)[::-1], sharpness=1e9)
    assert_allclose(found.mass, 1 / 15, rtol=1e-6)
    assert_allclose(found.phases[1], np.exp(1j * found.angle), atol=1e-5)


@ORDERS
@pytest.mark.parametrize(("n", "unused"), [(0, 0), (1, 0), (19, 3)])
def test_turned_points_are_products_that_may_be_mirrored_and_summed(m, n, unused):
    rng, x = np.random.default_rng(0), complex_noise((n, len(m)))
    factors = complex_noise((n, m[-1] + 1 + unused), 1)
    assert_allclose(turned(x, m, factors), x * factors[:, m], atol=1e-5)

    rows, mirrored, group = rng.permutation(n) // 2, rng.random(n) < 0.5, rng.integers(3, size=n)
    found = turned(
        *map(awkward, (x, m, factors)), rows=rows, mirrored=awkward(mirrored), groups=(group, 4)
    )
    each = x[rows] * factors[:, m]
    each[mirrored] = each[mirrored].conj()
    assert_allclose(found, np.eye(4)[group].T @ each, atol=1e-5)


@pytest.mark.parametrize("n", [0, 1, 19])
@pytest.mark.parametrize("spread", [1, 0.02])
def test_a_step_on_the_shifts_is_newtons_in_the_templates_frame(n, spread):
    whole, rng = SpectralBasis.on_disc(5, 0.45, 7), np.random.default_rng(0)
    kept = np.isin(whole.m, [1, 2, 4])
    basis = SpectralBasis(whole.band, whole.m[kept], whole.profiles[kept])
    m, longest = basis.m, SHIFT_SPACING / basis.band.limit
    points, derivatives = complex_noise((3, len(m))), 8 * complex_noise((3, 2, len(m)), 1)
    spectra, shifts = complex_noise((5, len(basis.band)), 2), rng.normal(0, 0.03, (n, 2))
    pick, template = rng.integers(5, size=n), rng.integers(3, size=n)

    refine = ShiftRefiner(basis, points, derivatives, 15)
    moved, expected = refine(spectra, pick, template, awkward(shifts), spread)

    assert moved.shape == (n, 2)
    angles = 2 * np.pi * np.arange(15) / 15
    for k, (z, t) in enumerate(zip(basis.expand(spectra, shifts, pick), template, strict=True)):
        correlation = correlations(z, points[t], m, angles)
        angle, slopes = angles[correlation.argmax()], real_view(derivatives[t])
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        gradient = slopes @ real_view(z * np.exp(-1j * m * angle) - points[t])
        hessian, here = slopes @ slopes.T, shifts[k] @ turn
        step = np.linalg.solve(hessian + np.eye(2) / spread**2, gradient - here / spread**2)
        step = np.clip(step, -longest, longest)
        assert_allclose(moved[k], turn @ (here + step), atol=1e-6)
        gain = (gradient - hessian @ step / 2) @ step
        assert expected[k] == pytest.approx(correlation.max() + gain, abs=1e-4)
