"""The grids over which the sums run."""

import numpy as np
import pytest

from smhdenoise.model.sampling import drawn, random_shifts, random_views


@pytest.mark.parametrize("seed", range(3))
def test_the_views_and_their_opposites_leave_no_gap_and_are_new_each_time(seed):
    rng = np.random.default_rng(seed)
    first, second = (random_views(4, 1, rng) for _ in range(2))
    probes = rng.normal(size=(2000, 3))
    nearest = np.abs(probes @ first[:, 2].T).max(axis=1) / np.linalg.norm(probes, axis=1)
    assert np.arccos(nearest.min()) < np.sqrt(2 * np.pi / len(first))
    assert np.linalg.det(first) == pytest.approx(1) and not np.allclose(first, second, atol=0.1)


@pytest.mark.parametrize(("deviation", "limit"), [(0.003, 8), (0.03, 8), (0.06, 25)])
def test_the_shifts_have_nearly_the_moments_of_their_prior(deviation, limit):
    shifts, log_priors = random_shifts(deviation, limit, np.random.default_rng(0))
    weights = np.exp(log_priors)
    assert weights.sum() == pytest.approx(1) and np.abs(weights @ shifts).max() < 0.1 * deviation
    assert np.sqrt(weights @ shifts**2) == pytest.approx([0.91 * deviation] * 2, rel=0.1)


@pytest.mark.parametrize("sharpness", [0, 1, 4])
def test_drawn_columns_are_distinct_and_estimate_any_sum_without_bias(sharpness):
    rng = np.random.default_rng(sharpness)
    weights = np.exp(sharpness * rng.normal(size=20)) + 1e-4
    values = weights * rng.uniform(0.5, 2, 20)
    columns, chances = drawn(np.tile(weights, (20_000, 1)), 6, rng)
    assert (np.diff(columns, axis=1) > 0).all() and chances.max() <= 1
    assert (values[columns] / chances).sum(axis=1).mean() == pytest.approx(values.sum(), rel=0.005)
    seen = np.bincount(columns.ravel(), minlength=20) / len(columns)
    assert seen[columns] == pytest.approx(chances, abs=0.015)
