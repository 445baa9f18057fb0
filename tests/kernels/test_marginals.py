"""The sums over all poses, against a loop over every one of them."""

import numpy as np
import pytest
from scipy.special import logsumexp
from volume.gaussians import complex_noise

from smhdenoise.arrays import real_view
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.model import expectation
from smhdenoise.model.expectation import AMPLITUDE_VARIANCE, Posterior, Templates
from smhdenoise.observations.observed import Observations

EMPTY, COUNT = 0.3, 32


def problem(limit, angles, strength):
    """Five images, of which three hold a template. Their gains depend on the ring alone."""
    basis, rng = SpectralBasis.on_disc(limit, 0.4, 12), np.random.default_rng(angles)
    points = complex_noise((COUNT, len(basis.m)), 1) * np.float32(strength / len(basis.m) ** 0.5)
    points.imag *= basis.m > 0
    gains = (rng.uniform(-1.5, 1.5, (5, basis.band.rings.shape[1])) @ basis.band.rings.T).astype(
        "f4"
    )
    signal = basis.synthesize(points[:5]) * (np.arange(5) < 3)[:, None]
    images = Observations((gains * signal + complex_noise(gains.shape, 2)).astype("c8"), gains)
    shifts, log_priors = rng.normal(0, 0.01, (5, 3, 2)), np.log(rng.dirichlet(np.ones(3), 5))
    return Templates(basis, None, points, angles), images, shifts, log_priors


def slow(templates, images, shifts, log_priors):
    """The amplitude is integrated numerically. Axes: image, shift, mirror, template, angle, it."""
    basis, count = templates.basis, templates.angles
    turns = np.exp(2j * np.pi * np.outer(np.arange(count) + 0.5, basis.m) / count)
    both = np.stack([templates.coefficients, templates.coefficients.conj()])
    z = basis.expand_at(images.data * images.gains, shifts)
    matches = np.einsum("nsd,mtd,ad->nsmta", z, both.conj(), turns.conj()).real
    energies = images.gains.astype(float) ** 2 @ (np.abs(templates.spectra) ** 2).T
    a = np.linspace(-0.5, 2.5, 151)
    prior = -((a - 1) ** 2) / (2 * AMPLITUDE_VARIANCE)
    logs = matches[..., None] * a - energies[:, None, None, :, None, None] * a**2 / 2
    logs += prior - logsumexp(prior) + np.log((1 - EMPTY) / (2 * COUNT * count))
    logs += log_priors[:, :, None, None, None, None]
    evidence = np.logaddexp(logsumexp(logs.reshape(len(z), -1), axis=1), np.log(EMPTY))
    weights = np.exp(logs - evidence[:, None, None, None, None, None])
    sums = np.einsum("nsmta,nsd,ad->mtd", weights @ a, z, turns.conj())
    squares = np.einsum("nsmta,nr->tr", weights @ a**2, basis.band.ring_means(images.gains**2))
    return evidence, weights.sum(axis=(2, 4, 5)), sums[0] + sums[1].conj(), squares


@pytest.mark.parametrize(("limit", "angles", "strength"), [(3, 8, 2), (6, 16, 4), (8, 24, 15)])
def test_the_posterior_and_its_sums_are_those_of_every_pose(limit, angles, strength, monkeypatch):
    given = problem(limit, angles, strength)
    evidence, probabilities, sums, squares = slow(*given)
    posterior = Posterior(*given, EMPTY)
    assert posterior.evidence == pytest.approx(evidence, abs=1e-3)
    assert posterior.probabilities == pytest.approx(probabilities, abs=1e-4)
    for negligible, tolerance in ((expectation.NEGLIGIBLE, 3e-3), (0, 3e-4)):
        monkeypatch.setattr(expectation, "NEGLIGIBLE", negligible)
        found = posterior.aligned_sums()
        assert real_view(found[0]) == pytest.approx(
            real_view(sums), abs=tolerance * abs(sums).max()
        )
        assert found[1] == pytest.approx(squares, abs=tolerance * squares.max())
