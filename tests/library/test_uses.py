"""Diffusion maps, regularisation and tuning."""

import naive
import numpy as np
import pytest
from naive import M, random_points
from numpy.testing import assert_allclose, assert_array_equal

from smhdenoise import InputError, steerable_graph, tune_by_likelihood

both_sides = pytest.mark.parametrize("mirrors", [False, True])


@both_sides
def test_the_diffusion_distance_is_that_between_random_walks(mirrors):
    x, count, k = random_points(6), 6 * (1 + mirrors), np.arange(9)
    w = naive.kernel(x, M, 2.0, 9, mirrors=mirrors)[:, :, (k - k[:, None]) % 9]
    w = w.transpose(0, 2, 1, 3).reshape(9 * count, -1)
    walk = np.linalg.matrix_power(w / w.sum(axis=1, keepdims=True), 2)
    rows = (walk / np.sqrt(w.sum(axis=1) / w.sum())).reshape(-1, 6, 9, 9 * count)
    expected = np.linalg.norm(rows[0, 0, 0] - rows, axis=-1).min(axis=(0, 2))
    graph = steerable_graph(x, M, 2.0, 9, mirrors=mirrors)
    embedding = graph.diffusion_map(2, count=count, max_frequency=4)
    assert_allclose(embedding.distance(0, np.arange(6)), expected, atol=1e-6)


@both_sides
def test_the_nearest_view_of_a_turned_copy_is_the_original(mirrors):
    x, rng = random_points(12), np.random.default_rng(1)
    angles = 2 * np.pi * rng.integers(32, size=12) / 32
    flipped = rng.random(12) < 0.5 * mirrors
    copies = np.where(flipped[:, None], x.conj(), x) * np.exp(1j * np.outer(angles, M))
    graph = steerable_graph(np.vstack([x, copies]), M, 2.0, 32, mirrors=mirrors)
    views = graph.diffusion_map().nearest_views(3)
    assert_array_equal(views.indices[12:, 0], np.arange(12))
    assert_array_equal(views.mirrored[12:, 0], flipped)
    assert_allclose(views.angles[12:, 0], angles)
    assert (np.diff(views.distances) >= 0).all()


@both_sides
def test_regularising_finds_the_minimum(mirrors):
    graph = steerable_graph(random_points(10), M, 2.0, 16, mirrors=mirrors)
    y = random_points(10, 1, [0, 1])
    y[::3, 0] = y[1::2, 1] = np.nan
    modes = np.exp(2j * np.pi * np.outer([0, 1], np.arange(4)) / 4)

    def cost(x):
        misfit = np.nansum(graph.degrees[:, None] * abs(x - y) ** 2)
        return misfit + 0.7 * graph.quadratic_form(x @ modes) / (2 * np.pi)

    best = graph.regularize(0.7, y, [0, 1])
    for seed in range(3):
        step = random_points(10, seed, [0, 1])
        assert cost(best + step) == pytest.approx(cost(best - step), rel=1e-7)
        assert cost(best + step) > cost(best)


def test_the_likelihood_picks_nearly_the_best_parameters():
    m = np.repeat([0, 1], 30)
    clean = naive.sphere_points(200)[:, m] / np.sqrt(30)
    noisy = clean + 0.1 * 2 * random_points(200, 5, m)
    epsilons, cutoffs = [0.05, 0.3], [0.02, 0.3, 0.99, 1.5]
    tuning = tune_by_likelihood(noisy, m, 0.01, epsilons, cutoffs, n_angles=32, debias=True)
    errors = {
        (epsilon, cutoff): np.linalg.norm(fit - clean)
        for epsilon in epsilons
        for cutoff, fit in zip(
            cutoffs, steerable_graph(noisy, m, epsilon, 32, True).filter(cutoffs), strict=True
        )
    }
    assert tuning.scores.shape == (2, 4)
    assert errors[tuning.epsilon, tuning.cutoff] < 1.1 * min(errors.values())
    assert min(errors.values()) < 0.3 * max(errors.values())


def test_tuning_needs_points_on_both_sides():
    with pytest.raises(InputError, match="sets aside 5 of 5"):
        tune_by_likelihood(random_points(5), M, 1, [1], [0.5], held_out=1)
