"""The weights of competing estimates, against least squares on the truth."""

import numpy as np
import pytest
from volume.gaussians import GRID, complex_noise, error

from smhdenoise.validation.blend import borne_out, credibility
from smhdenoise.validation.risk import NOISY, Estimates, Moments, Probe
from smhdenoise.validation.split import FOLDS, MOST_HELD_OUT, Split
from smhdenoise.validation.suitability import NAMES, fit_suitability

BAND = GRID.band
PLACES = np.linspace(0, 1, BAND.rings.shape[1])


def rivals(new, earlier, followed=(0, 0), n=600, seed=0):
    """The moments of each image for two estimates of one truth, the estimates, and the truth.

    new, earlier : the deviations of their own errors.
    followed : the share of the values at which each copies the noisy image instead.
    """
    shape = n, len(BAND)
    truth, noise, probe, *own = complex_noise((5, *shape), seed)
    truth, errors = 2 * truth, np.array([new * own[0], earlier * own[1]])
    copied = np.random.default_rng(4).random((2, *shape)) < np.reshape(followed, (2, 1, 1))

    def estimates(noise):
        made = (truth + np.where(copied, noise, errors)).astype(np.complex64)
        return Estimates(NAMES, np.stack([truth + noise, made[1], made[0]]))

    plain, probed = estimates(noise), Probe(estimates(noise + probe / 4), 0.25, probe, probe, 2)
    return Moments.of_images(plain, probed, BAND.rings), plain, truth


def suitability(moments):
    return fit_suitability(moments, np.ones(len(moments.gram)))[0]


def test_the_risk_is_the_error():
    moments, made, truth = rivals(0.3, 0.6, followed=(0.1, 0.3))
    weights = np.random.default_rng(0).uniform(0, 0.6, (len(PLACES), 3))
    left = made.blend(BAND.rings @ weights) - truth
    assert moments.error(weights).sum() == pytest.approx((np.abs(left) ** 2).sum() / 600, rel=0.02)


def test_the_weights_have_the_least_error_in_each_ring():
    moments, made, truth = rivals(0.15 + 0.025 * BAND.radius, 0.6, followed=(0.02, 0.1))
    found = suitability(moments)
    assert found.share > 0.95
    for ring in range(4, 13):
        inside = BAND.rings[:, ring] > 0
        matrix, target = made.values[1:, :, inside].reshape(2, -1).T, truth[:, inside].ravel()
        least = error(matrix @ np.linalg.lstsq(matrix, target)[0].real, target)
        assert error(matrix @ found.weights[ring, 1:], target) < 1.04 * least
    assert found.weights[4, 2] > found.weights[12, 2] + 0.1
    assert not found.weights[:, 0].any()


@pytest.mark.parametrize(
    ("new", "earlier", "followed"),
    [(3.0, 0.3, (0, 0.1)), (0.9, 0.1, (0.5, 0.01))],
    ids=["worse", "nearer the images only by following their noise"],
)
def test_a_far_worse_estimate_gets_no_weight(new, earlier, followed):
    moments, made, truth = rivals(new, earlier, followed)
    found = suitability(moments)
    assert not found.share
    assert error(made.blend(BAND.rings @ found.weights), truth) <= error(made["earlier"], truth)


def test_a_worse_estimate_with_errors_of_its_own_still_gains_in_a_blend():
    found = suitability(rivals(0.38, 0.25, (0, 0.005))[0])
    assert found.share > 0.95
    assert found.weights[8] == pytest.approx([0, 0.67, 0.33], abs=0.12)


def test_only_the_picks_that_an_estimate_explains_get_it():
    explained = np.arange(600) % 5 < 3
    moments = rivals(np.where(explained, 0.1, 1.0)[:, None], 0.45, followed=(0.01, 0.05))[0]
    found = suitability(moments)
    assert found.share == pytest.approx(0.6, abs=0.02)
    assert (
        (found.probabilities(found.contest.log_ratios(moments.gram)) > 0.5) == explained
    ).mean() > 0.99
    assert found.weights[3:, 2].min() > 0.85


def test_held_out_images_refute_a_gain_that_only_the_training_images_show():
    training = rivals(0.1, 0.6)[0].pooled(np.ones(600), FOLDS)
    start = training.only("earlier")
    confirmed, refuted = (
        borne_out(training, rivals(new, 0.6, n=200, seed=1)[0], start, PLACES).weights
        for new in (0.1, 5.0)
    )
    assert confirmed[3:, 2].min() > 0.85
    assert np.abs(refuted - start).max() < 0.05


def test_the_noisy_image_never_gets_a_negative_weight():
    moments = rivals(0.05, 0.6, followed=(0.3, 0))[0]
    training = moments.pooled(np.ones(600), FOLDS)
    found = borne_out(training, moments, moments.only(NOISY, 0.8), PLACES)
    assert found.weights[:, 0].min() > -1e-9 and found.weights[3:, 2].min() > 0.3


def test_a_step_grows_smoothly_with_its_evidence_and_chance_earns_none():
    rng, ones = np.random.default_rng(0), np.ones(400)
    noise = rng.normal(size=400)
    steps = np.array([credibility(noise + gain, ones, ones) for gain in np.linspace(0, 2, 2001)])
    assert steps[0] == 0 and steps[-1] > 0.99
    assert np.diff(steps).min() >= 0 and np.diff(steps).max() < 0.02
    assert np.mean([credibility(rng.normal(size=400), ones, ones) > 0 for _ in range(2000)]) < 0.005


@pytest.mark.parametrize("n", [10, 600, 20_000])
def test_only_eligible_images_are_held_out_and_the_folds_are_even(n):
    split = Split.draw(n, np.arange(0, n, 2), np.random.default_rng(0))
    assert split.held_out.sum() == min(n // 10, MOST_HELD_OUT) and not split.held_out[1::2].any()
    assert np.ptp(np.bincount(split.folds[~split.held_out])) <= 1 + 2 * np.sqrt(n / FOLDS)
    assert set(split.halves) == {0, 1}


def test_a_pick_whose_earlier_estimate_copies_its_noise_still_gets_the_newcomer():
    usual, lonely = (rivals(0.1, 0.3, (0, f), n, n)[0] for f, n in ((0.02, 570), (0.6, 30)))
    moments = Moments.joined([usual, lonely], 0)
    found = suitability(moments)
    assert found.probabilities(found.contest.log_ratios(lonely.gram)).min() > 0.9
