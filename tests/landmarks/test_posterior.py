"""The E-step against sums over redrawn images."""

import numpy as np
import pytest
from landmarks import blobs
from landmarks.blobs import BAND, BASIS, dot, relative_error
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from smhdenoise.alignment.search import ShiftGrid, TemplateSearch
from smhdenoise.estimators.landmarks.shifts import ShiftRefiner

ANGLES = 2 * np.pi * np.arange(64) / 64
#: (templates, angles, len(band))
TURNED = np.array([[blobs.template(t, angle) for angle in ANGLES] for t in range(6)])
AMPLITUDES = np.linspace(0.2, 1.8, 161)


def log_joint(landmarks, scale, spectrum, power=1.0):
    """log p(pick, template, angle, amplitude | particle) / p(pick | empty), by those three."""
    correlation = scale * dot(spectrum, TURNED)[..., None]
    energy = scale**2 * dot(power * TURNED, TURNED)[..., None]
    density = stats.norm.pdf(AMPLITUDES, 1, landmarks.prior.amplitude)
    prior = np.tile(landmarks.shares / 2, 2)[:, None, None] / len(ANGLES) * density / density.sum()
    return AMPLITUDES * correlation - AMPLITUDES**2 * energy / 2 + np.log(prior)


@pytest.mark.parametrize("ctf", [False, True])
def test_the_posterior_of_centred_picks_is_the_sum_over_all_poses(ctf):
    n, scale, rng = 12, 0.9, np.random.default_rng(1)
    landmarks = blobs.landmarks(scale, amplitude=0.15, empty=0.2)
    picks, truth = blobs.draw(n, scale)
    gains = np.ones((n, len(BAND)), np.float32)
    if ctf:
        # Smooth, since ‖g·template‖² is summed by rings and taken to be the same at all angles.
        gains *= np.exp(np.outer(rng.uniform(-1, 1, n), 0.4 - (BAND.radius / BAND.limit) ** 2))
        picks = blobs.as_picks(gains * (gains * truth.clean + blobs.noise(n, rng)), gains)

    posterior = blobs.aligner(landmarks)(picks)
    means = posterior.mean_spectra(landmarks, np.zeros((n, 2)))

    assert np.median(posterior.weight[posterior.best]) < 0.9  # faint enough to leave doubt
    for i in range(n):
        joint = log_joint(landmarks, scale, picks.weighted()[i], gains[i] ** 2)
        p = special.softmax(joint)
        own = posterior.pick == i
        weights = np.bincount(posterior.template[own], posterior.weight[own], 6)
        assert_allclose(weights, p.sum(axis=(1, 2)), atol=0.01)
        assert posterior.fits.evidence[i] == pytest.approx(special.logsumexp(joint), abs=0.05)
        best, t = posterior.best[i], p.sum(axis=(1, 2)).argmax()
        assert posterior.template[best] == t
        assert posterior.angle[best] == pytest.approx(ANGLES[p[t].sum(axis=1).argmax()], abs=1e-6)
        amplitude = p[t].sum(axis=0) @ AMPLITUDES / p[t].sum()
        assert posterior.amplitude[best] == pytest.approx(amplitude, abs=0.002)
        assert relative_error(means[i], scale * np.tensordot(p @ AMPLITUDES, TURNED)) < 0.01


def test_the_evidence_of_shifted_picks_is_the_integral_over_shifts():
    scale, spread, step = 3.0, 0.03, 0.004
    landmarks = blobs.landmarks(scale, shift=spread, amplitude=0.03, empty=0.5)
    picks, truth = blobs.draw(6, scale, spread)

    fits = blobs.aligner(landmarks)(picks, truth.shift[:, None].astype(np.float32)).fits

    for spectrum, shift, evidence in zip(picks.data, truth.shift, fits.evidence, strict=True):
        grid = shift + blobs.square_grid(0.028, step)
        centered = spectrum * BAND.ramps(-grid)
        correlation = scale * np.einsum("gp,tap->gta", centered, TURNED.conj()).real
        joint = landmarks.prior.log_likelihood(correlation, scale**2 * dot(TURNED, TURNED))
        joint += np.log(np.tile(landmarks.shares / 2, 2) / len(ANGLES))[:, None]
        joint += (stats.norm.logpdf(grid, 0, spread) + np.log(step)).sum(axis=1)[:, None, None]
        assert evidence == pytest.approx(special.logsumexp(joint), abs=0.4)


def test_the_derivatives_are_those_of_redrawn_templates():
    derivatives, h = blobs.landmarks(1.0).shift_derivatives(), 1e-3
    for t in range(6):
        for axis, step in enumerate(h * np.eye(2)):
            change = (blobs.template(t, shift=step) - blobs.template(t, shift=-step)) / (2 * h)
            assert relative_error(derivatives[t, axis], BASIS.expand(change[None])[0]) < 0.01


@pytest.mark.parametrize("spread", [1.0, 0.01])
def test_gauss_newton_steps_reach_the_peak_of_a_dense_grid(spread):
    """A narrow prior holds the peak well away from the true shift."""
    landmarks = blobs.landmarks(3.0)
    refine = ShiftRefiner(BASIS, landmarks.templates, landmarks.shift_derivatives(), len(ANGLES))
    picks, truth = blobs.draw(8, 3.0, 0.02)
    shifts = (truth.shift + np.array([0.012, -0.01])).astype(np.float32)

    for _ in range(5):
        shifts, expected = refine(picks.data, np.arange(8), truth.template, shifts, spread)

    for i, spectrum in enumerate(picks.data):
        grid = truth.shift[i] + blobs.square_grid(0.03, 0.001)
        turned = 3.0 * TURNED[truth.template[i]]
        correlation = ((spectrum * BAND.ramps(-grid)) @ turned.conj().T).real
        value = correlation - (grid**2).sum(axis=1, keepdims=True) / (2 * spread**2)
        # Angle and shift are improved in turn, so they may stop a little short of the joint peak.
        angle = dot(spectrum * BAND.ramps(-shifts[i, None]), turned).argmax()
        peak = value[:, angle].argmax()
        assert_allclose(shifts[i], grid[peak], atol=0.001)
        assert expected[i] == pytest.approx(correlation[peak, angle], rel=0.01)
        assert value[peak, angle] > value.max() - 1


def test_one_step_removes_most_of_a_small_error():
    landmarks = blobs.landmarks(1.0)
    refine = ShiftRefiner(BASIS, landmarks.templates, landmarks.shift_derivatives(), 128)
    _, truth = blobs.draw(12, 1.0, 0.02)
    start = (truth.shift + np.array([0.008, -0.006])).astype(np.float32)

    shifts, expected = refine(truth.clean, np.arange(12), truth.template, start, 1.0)

    assert np.linalg.norm(shifts - truth.shift, axis=1).max() < 0.002  # from 0.01
    assert_allclose(expected, dot(truth.clean, truth.clean), rtol=0.005)


def test_the_global_search_ranks_shifts_as_a_plain_loop_does():
    scale, spread = 2.0, 0.01  # a prior narrow enough to change the ranks
    landmarks = blobs.landmarks(scale, shift=spread, amplitude=0)
    picks, _ = blobs.draw(8, scale, 0.04)
    grid = blobs.square_grid(0.12, 0.03)

    values = TemplateSearch(BASIS, landmarks.points, landmarks.prior).match(picks, grid)[1].by_shift
    listed = grid[np.argsort(-values)[:, :4]]

    def value(spectrum, shift):
        centered = spectrum * BAND.ramps(-shift[None])[0]
        likelihood = scale * dot(centered, TURNED) - scale**2 * dot(TURNED, TURNED) / 2
        return likelihood.max() - shift @ shift / (2 * spread**2)

    for spectrum, shifts in zip(picks.data, listed, strict=True):
        best = sorted((value(spectrum, shift) for shift in grid), reverse=True)[:4]
        assert_allclose([value(spectrum, shift) for shift in shifts], best, atol=0.7)


def test_empty_picks_and_outliers_get_low_odds():
    landmarks = blobs.landmarks(3.0, misfit=(0.0, 0.1))
    picks, _ = blobs.draw(15, 3.0)
    noise = blobs.noise(10, np.random.default_rng(5))
    picks.data[5:10] = noise[:5]
    picks.data[10:] += 2 * noise[5:]

    posterior = blobs.aligner(landmarks)(picks)

    assert_array_equal(landmarks.prior.weights(posterior.fits) > 0.5, np.arange(15) < 5)
    assert_allclose(posterior.fits.misfit[:5], 0, atol=0.3)
    assert_allclose(posterior.fits.misfit[10:], np.log(5), atol=0.3)


def test_the_slopes_of_one_peak_do_not_crowd_a_second_off_the_shortlist():
    grid = ShiftGrid.covering(0.15, 8)
    apart = np.linalg.norm(grid.shifts[:, None] - [[0, 0], [0, 0.1]], axis=2)
    values = (np.array([20, 15]) - 100 * apart).max(axis=1).astype(np.float32)
    assert (np.sort(values)[-4:] > 15).all()
    np.testing.assert_allclose(grid.best(values[None], 4)[0, :2], [[0, 0], [0, 0.1]], atol=0.01)
