"""The E-step, the M-step and their loop, on picks whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from model.faint_picks import BLOBS, GAIN, RADIUS, faint_picks, model_of
from scipy.special import logsumexp
from volume.gaussians import GRID, Blobs, error, random_rotations

from smhdenoise.arrays import real_view
from smhdenoise.model.expectation import AMPLITUDE_VARIANCE, expect
from smhdenoise.model.maximization import maximize
from smhdenoise.model.refinement import Schedule, refine

WEAK = Blobs(BLOBS.centers, BLOBS.masses / 2)


def coarse_error(model):
    coarse = (GRID.frequencies > 0.5) & (GRID.frequencies < 5)
    return error(*(GRID.transform(v.density)[coarse] for v in (model.volume, BLOBS.volume())))


@pytest.mark.parametrize("shift", [0, 0.03])
def test_the_evidence_is_the_mean_likelihood_of_random_poses(shift):
    picks, count, rng = faint_picks(60, shift), 40_000, np.random.default_rng(1)
    poses = random_rotations(count, 1), None, rng.normal(0, shift, (count, 2))
    amplitudes = rng.normal(1, np.sqrt(AMPLITUDE_VARIANCE), (count, 1))
    templates = real_view(GRID.slices(BLOBS.volume().spectrum, *poses) * GAIN) * amplitudes
    logs = real_view(picks.read(picks.rows).data) @ templates.T - (templates**2).sum(axis=1) / 2
    slow = np.logaddexp(logsumexp(logs, axis=1) + np.log(0.8 / count), np.log(0.2))
    gaps = expect(model_of(shift=shift), picks, 5, rng).evidence - slow
    assert slow.std() > 3 and abs(gaps.mean()) < 0.3 and gaps.std() < 0.5


def test_a_step_leaves_the_true_volume_and_mends_a_wrong_one():
    """Insertion at the best poses would make the true one stronger, by the noise that they fit."""
    picks, rng = faint_picks(4000, 0.02), np.random.default_rng(0)
    true, weak = (model_of(blobs, 0.02) for blobs in (BLOBS, WEAK))
    assert coarse_error(maximize(true, picks, expect(true, picks, 4.4, rng))) < 0.06
    assert coarse_error(maximize(weak, picks, expect(weak, picks, 4.4, rng))) < 0.35


def test_a_refinement_learns_the_volume_the_noise_and_the_share_of_empty_picks():
    picks = faint_picks(4000, empty=0.3)
    start = replace(model_of(WEAK, empty=0.1), noise=picks.power)
    found = refine(start, picks, Schedule(1200, 4, 4, 0.3), np.random.default_rng(0))
    assert picks.power[1] > 1.5 and found.noise[1:8] == pytest.approx(1, abs=0.12)
    assert found.empty == pytest.approx(0.3, abs=0.04) and coarse_error(found) < 0.2
    assert found.volume.density[GRID.radii > 1.2 * RADIUS] == pytest.approx(0, abs=1e-6)
