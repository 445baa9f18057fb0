"""The clues of a pick against their plain definitions, and the verdict that is drawn from them."""

from dataclasses import replace

import numpy as np
import pytest

from smhdenoise.imaging.background import radii
from smhdenoise.imaging.band import Band
from smhdenoise.observations.observed import Observations
from smhdenoise.validation.calibration import Calibration, Calibrator
from smhdenoise.validation.clues import Clues, Examiner
from smhdenoise.validation.score import Reason
from smhdenoise.validation.verdict import Standard, evidence_at_even_odds, judge

BAND, RADIUS, N = Band(14), 0.2, 300


def speckled(rng, center=(0, 0)):
    """(N, len(BAND)) particles of random detail on a disc."""
    images = rng.normal(1, 2.5, (N, 32, 32)) * (radii(32) < RADIUS)
    return BAND.transform(images.astype(np.float32)) * BAND.ramps(np.array([center]))


@pytest.fixture(scope="module")
def examined():
    rng = np.random.default_rng(0)
    own, noise = speckled(rng), BAND.transform(rng.standard_normal((N, 32, 32), np.float32))
    examiner = Examiner(BAND, (np.abs(own) ** 2).mean(axis=0), RADIUS)
    ones = np.ones(own.shape, np.float32)
    return lambda more: examiner(
        Observations(own + noise + more, ones), own, np.zeros(N), np.zeros((N, 2))
    )


def test_noise_alone_leaves_a_ratio_of_1(examined):
    assert np.exp(examined(0).leftover).mean() == pytest.approx(1, abs=0.03)


def test_a_further_particle_adds_its_strength_and_a_neighbor_nothing(examined):
    rng = np.random.default_rng(1)
    piled, beside = (examined(speckled(rng, center)) for center in ((0, 0), (0.35, 0.35)))
    assert np.exp(piled.leftover).mean() == pytest.approx(1 + piled.strength.mean(), rel=0.1)
    assert np.exp(beside.leftover).mean() == pytest.approx(1, abs=0.1)


def test_a_blob_is_smooth(examined):
    blob = BAND.transform(4 * np.exp(-((radii(32)[None] / RADIUS) ** 2)).astype(np.float32))
    assert np.median(examined(blob).smoothness - examined(0).smoothness) > 0.7


@pytest.mark.parametrize("share", [0.05, 0.3, 0.7])
def test_the_share_of_empty_picks_sets_the_prior_odds(share):
    rng = np.random.default_rng(0)
    empty = rng.random(5000) < share
    evidence = np.where(empty, rng.normal(-12, 2, 5000), rng.gamma(5, 6, 5000))
    found = evidence_at_even_odds(evidence, rng.normal(-12, 2, 2000))
    assert found == pytest.approx(np.log(share / (1 - share)), abs=0.3)


def test_faint_particles_with_too_little_evidence_are_not_called_empty():
    rng = np.random.default_rng(0)
    evidence = rng.gamma(3, 3, 5000) - 10
    assert (evidence < evidence_at_even_odds(evidence, rng.normal(-12, 2, 2000))).mean() < 0.03


def judged(clues):
    return judge(clues, Standard.of(clues, 0, np.ones(1000, bool)))


def particles(n=1000):
    leftover, smoothness, contrast, more = np.random.default_rng(0).normal(0, 0.1, (4, n))
    return Clues(
        np.full(n, 40.0),
        leftover,
        np.ones(n),
        smoothness,
        contrast,
        1 + more,
        np.zeros(n),
        np.full(n, 80.0),
        np.zeros((n, 4)),
    )


@pytest.mark.parametrize(
    ("clue", "value", "reason"),
    [
        ("evidence", -20, Reason.EMPTY),
        ("amplitude", 0.4, Reason.EMPTY),
        ("leftover", 0.5, Reason.LEFTOVER),
        ("smoothness", 1.2, Reason.SMOOTH),
        ("contrast", 1.5, Reason.STRONG),
    ],
)
def test_each_clue_has_its_reason(clue, value, reason):
    clues = particles()
    getattr(clues, clue)[:100] = value
    verdict = judged(clues)
    assert (verdict.reason[:100] == reason).all()
    np.testing.assert_array_equal(verdict.odds < 0, verdict.reason != Reason.NONE)
    assert (verdict.odds[100:] > 0).mean() > 0.99


def test_only_a_sure_empty_pick_is_blanked():
    evidence = np.r_[-30, -1, np.full(998, 40.0)]
    verdict = judged(replace(particles(), evidence=evidence))
    assert (verdict.odds[:2] < 0).all()
    assert verdict.presence[0] < 0.001 and verdict.presence[1] > 0.9


def test_a_rare_view_of_a_strong_particle_is_no_junk():
    clues = particles()
    clues.leftover[:], clues.strength[:] = clues.leftover / 10, 30
    clues.leftover[:20] = 1  # 100 deviations out, and yet a twentieth of a particle
    assert (judged(clues).odds > 0).all()


def test_the_odds_of_decoys_are_the_true_ones():
    """Each kind is a Gaussian of its own in the clues, so the true odds are known."""
    rng = np.random.default_rng(0)
    means = np.vstack([np.zeros(4), 3 * np.eye(4)])

    def drawn(kinds):
        excess = means[kinds] + rng.normal(size=(len(kinds), 4))
        energy = 80 * np.exp(rng.normal(0, 0.1, len(kinds)))
        evidence = energy / 2 + rng.normal(0, np.sqrt(energy))
        return replace(particles(len(kinds)), evidence=evidence, energy=energy, excess=excess)

    shares, of_decoys = [0.7, 0.1, 0.05, 0.15, 0], np.arange(2500) % 5
    picks = drawn(rng.choice(5, 4000, p=shares))
    found = np.exp(Calibrator.of(picks, drawn(of_decoys), of_decoys, rng)(picks).log_probabilities)
    true = shares * np.exp(-((picks.excess[:, None] - means) ** 2).sum(axis=2) / 2)
    true /= true.sum(axis=1, keepdims=True)
    assert found.sum(axis=1) == pytest.approx(1)
    assert found.mean(axis=0) == pytest.approx(shares, abs=0.02)
    assert np.abs(found - true)[:, 0].mean() < 0.05


def test_a_pick_with_more_detail_than_usual_is_not_faded_as_ice():
    """Whatever the decoys' regression makes of a particle with a blemish."""
    clues = replace(Clues.none(2), evidence=np.full(2, 100.0), smoothness=np.array([-0.8, 2.0]))
    kinds = np.log(np.tile([1e-3, 1e-9, 1e-9, 1 - 1e-3, 1e-9], (2, 1)))
    verdict = judge(clues, Standard(0.0, np.zeros(4), np.ones(4)), Calibration(kinds, 0.0))
    assert verdict.presence[0] > 0.99 and verdict.odds[0] > 0
    assert verdict.presence[1] < 0.01 and verdict.reason[1] == Reason.SMOOTH
