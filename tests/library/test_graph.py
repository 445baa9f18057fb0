"""The library's graph against the paper's algorithms written out."""

import naive
import numpy as np
import pytest
from naive import M, random_points
from numpy.testing import assert_allclose

from smhdenoise import InputError, standard_graph, steerable_graph, vector_diffusion_graph
from smhdenoise.graph import weights

NORMALIZATIONS = ["none", "density", "sinkhorn"]
both_sides = pytest.mark.parametrize("mirrors", [False, True])


def neighbor_mask(x, count, mirrors):
    n = len(x)
    kept = np.eye(n, n * (1 + mirrors), dtype=bool)
    distances = naive.squared_distances(x, np.vstack([x, x.conj()]) if mirrors else x, M, 24)
    distances[np.tile(np.eye(n, dtype=bool), 1 + mirrors)] = np.inf
    np.put_along_axis(kept, distances.min(axis=2).argsort()[:, :count], True, axis=1)
    return np.hstack([half | half.T for half in np.hsplit(kept, 1 + mirrors)])


@both_sides
@pytest.mark.parametrize("debias", [False, True])
@pytest.mark.parametrize("normalization", NORMALIZATIONS)
@pytest.mark.parametrize("neighbors", [None, 4])
def test_the_graph_is_algorithms_1_and_2(mirrors, debias, normalization, neighbors):
    x, n = random_points(14), 14
    kept = neighbors and neighbor_mask(x, neighbors, mirrors)
    w = naive.kernel(x, M, 3.0, 24, debias, mirrors, normalization, kept)
    graph = steerable_graph(
        x, M, 3.0, 24, debias, mirrors=mirrors, neighbors=neighbors, normalization=normalization
    )
    assert_allclose(graph.degrees, naive.degrees(w)[:n], rtol=1e-11)
    for m in (0, 1, -2, 19):
        assert_allclose(graph.affinity(m).toarray(), naive.affinity(w, m)[:n], atol=1e-11)
        for normalized in (True, False):
            expected = naive.laplacian(w, m, normalized)
            matrix = graph.laplacian(m, normalized=normalized)
            assert_allclose(matrix.toarray(), expected[:n], atol=1e-11)
            values, vectors = graph.harmonics(m, normalized=normalized)
            assert_allclose(values, np.sort(np.linalg.eigvals(expected).real), atol=1e-10)
            whole = np.vstack([vectors, vectors.conj()]) if mirrors else vectors
            assert_allclose(expected @ whole, whole * values, atol=1e-10)
    for cutoff, fit in zip([0.7, 0.93], graph.filter([0.7, 0.93]), strict=True):
        assert_allclose(fit, naive.filtered(w, x, M, cutoff), atol=1e-8)


def test_the_defaults_are_algorithm_1_as_printed():
    x = random_points(6) / 3
    expected = naive.affinity(naive.kernel(x, M, 0.25, 256), 3)
    assert_allclose(steerable_graph(x, M).affinity(3).toarray(), expected, atol=1e-12)


@both_sides
@pytest.mark.parametrize("n_angles", [11, 12])
def test_the_operator_and_its_quadratic_form_are_sums_over_angles(mirrors, n_angles):
    x, n = random_points(7), 7
    f = random_points(n, 1, range(n_angles))
    graph = steerable_graph(x, M, 2.0, n_angles, mirrors=mirrors)
    k = np.arange(n_angles)
    w = naive.kernel(x, M, 2.0, n_angles, mirrors=mirrors)[:n, :, (k - k[:, None]) % n_angles]
    others = np.vstack([f, f[:, -k].conj()]) if mirrors else f
    difference = f[:, None, :, None] - others[None, :, None, :]
    step = 2 * np.pi / n_angles
    expected = step * (w * difference).sum(axis=(1, 3))
    assert_allclose(graph.apply(f, normalized=False), expected, atol=1e-11)
    assert_allclose(graph.apply(f), expected / graph.degrees[:, None], atol=1e-11)
    assert graph.quadratic_form(f) == pytest.approx(step**2 * (w * abs(difference) ** 2).sum() / 2)


@both_sides
def test_eigenfunctions_are_eigenfunctions_on_any_grid(mirrors):
    graph = steerable_graph(random_points(9), M, 2.0, 32, mirrors=mirrors)
    values, _ = graph.harmonics(-2, 3)
    functions = graph.eigenfunctions(-2, np.arange(7) * 2 * np.pi / 7, 3)
    for value, function in zip(values, functions, strict=True):
        assert_allclose(graph.apply(function), value * function, atol=1e-11)
    assert_allclose(graph.apply(np.ones((9, 4))), 0, atol=1e-12)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("method", ["eigenvectors", "polynomial"])
@pytest.mark.parametrize("build", [steerable_graph, vector_diffusion_graph])
def test_filtering_commutes_with_turning_mirroring_and_reordering(seed, method, build):
    rng = np.random.default_rng(seed)
    n, mirrors, m = rng.integers(8, 20), seed % 2 == 1, rng.integers(-4, 5, 6)
    m[0] = 1
    options = {"mirrors": mirrors, "normalization": NORMALIZATIONS[seed % 3], "debias": True}
    options["neighbors"] = 5 if seed >= 4 else None
    order, flipped = rng.permutation(n), rng.random((n, 1)) < 0.5 * mirrors
    turns = np.exp(2j * np.pi * np.outer(rng.integers(16, size=n), m) / 16)

    def move(x):
        return (np.where(flipped, x.conj(), x) * turns)[order]

    def denoise(x):
        return build(x, m, 1.5, 16, **options).filter(0.9, method=method)

    x = random_points(n, seed, m)
    result = denoise(x)
    assert_allclose(denoise(move(x)), move(result), atol=1e-8)
    assert 0.1 < np.linalg.norm(result - x) / np.linalg.norm(x) < 0.99


@both_sides
def test_single_precision_stays_single(mirrors):
    x = random_points(30) + 100 * (M == 0)
    double, single = (steerable_graph(v, M, 3.0, mirrors=mirrors) for v in (x, x.astype("F")))
    values, vectors = single.harmonics(1, 5)
    assert (values.dtype, vectors.dtype, single.filter(0.9).dtype) == ("f", "F", "F")
    assert_allclose(values, double.harmonics(1, 5)[0], atol=1e-5)


@both_sides
@pytest.mark.parametrize("normalization", NORMALIZATIONS)
@pytest.mark.parametrize("epsilon", [1e-1, 1e-2, 1e-3, 1e-6])
@pytest.mark.parametrize("dtype", ["F", "D"])
def test_nothing_underflows_at_small_epsilon(mirrors, normalization, epsilon, dtype):
    x = random_points(25).astype(dtype)
    graph = steerable_graph(x, M, epsilon, 16, True, mirrors=mirrors, normalization=normalization)
    assert_allclose(graph.laplacian(0).sum(axis=1), 0, atol=1e-6)
    values, vectors = graph.harmonics(0, 3)
    assert values[0] < 1e-5
    assert_allclose(np.linalg.norm(vectors, axis=0), 1, atol=1e-5)
    assert np.isfinite(graph.filter(0.5)).all()


@pytest.mark.parametrize("dtype", ["F", "D"])
def test_a_far_outlier_follows_its_neighbors(dtype):
    x = naive.sphere_points(60).astype(dtype)
    x[0] *= 40
    graph = steerable_graph(x, [0, 1], 0.25, 32, debias=True)
    assert graph.degrees[0] == 0  # It is exp(−6000) or so.
    values, vectors = graph.harmonics(1, 4)
    assert_allclose(graph.laplacian(1) @ vectors, vectors * values, atol=1e-5)
    assert abs(vectors[0]).max() > 0.05


@pytest.mark.parametrize("normalization", NORMALIZATIONS)
def test_normalising_in_logarithms_changes_nothing(normalization, monkeypatch):
    def affinity():
        graph = steerable_graph(random_points(9), M, 2.0, mirrors=True, normalization=normalization)
        return graph.affinity(1).toarray()

    expected = affinity()
    monkeypatch.setattr(weights, "PLAIN_RANGE", -np.inf)
    monkeypatch.setattr("smhdenoise.library.weights.CACHE_BYTES", 1)
    assert_allclose(affinity(), expected, atol=1e-12)


def test_the_graph_shares_no_memory_with_the_caller():
    x = random_points(9)
    expected = steerable_graph(x, M, 2.0).affinity(1).toarray()
    graph = steerable_graph(x, M, 2.0)
    x[:] = 0
    matrix = graph.affinity(1)
    matrix.data[::2] = 0
    matrix.eliminate_zeros()
    assert_allclose(graph.affinity(1).toarray(), expected)


@both_sides
def test_the_baselines_are_their_formulas(mirrors):
    x = random_points(10)
    distances = naive.squared_distances(x, np.vstack([x, x.conj()]) if mirrors else x, M, 20)
    standard = standard_graph(x, 2.0, mirrors=mirrors)
    assert_allclose(standard.affinity(5).toarray(), np.exp(-distances[:, :, 0] / 2))
    best = np.exp(-distances.min(axis=2) / 2 + 3j * distances.argmin(axis=2) * 2 * np.pi / 20)
    graph = vector_diffusion_graph(x, M, 2.0, 20, mirrors=mirrors)
    assert_allclose(graph.affinity(3).toarray(), best)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": np.ones(7)}, "shape is"),
        ({"x": np.ones((0, 7))}, "shape is"),
        ({"x": [[1, 2], [3]]}, "rectangular"),
        ({"x": np.full((4, 7), np.nan)}, "not finite"),
        ({"x": [["a"] * 7]}, "must hold numbers"),
        ({"x": np.ones((1, 7)), "debias": True}, "two points"),
        ({"x": np.ones((50_000, 7))}, "Give neighbors"),
        ({"m": [0, 1]}, "each of the 7 columns"),
        ({"m": M / 2}, "whole numbers"),
        ({"epsilon": 0}, "epsilon must be a positive"),
        ({"epsilon": np.nan}, "epsilon must be a positive"),
        ({"n_angles": 2.5}, "n_angles must be a whole"),
        ({"neighbors": 0}, "neighbors must be at least 1"),
        ({"normalization": "unit"}, "none, density, sinkhorn"),
    ],
)
def test_bad_graphs_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        steerable_graph(**{"x": random_points(5), "m": M} | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda graph: graph.harmonics(0.5), "m must be a whole"),
        (lambda graph: graph.harmonics(0, count=6), "at most 5"),
        (lambda graph: graph.harmonics(0, cutoff=-1), "cutoff must be a positive"),
        (lambda graph: graph.harmonics(0, solver="qr"), "solver must be one of"),
        (lambda graph: graph.apply(np.ones((4, 8))), "5 points"),
        (lambda graph: graph.filter([]), "a list of them"),
        (lambda graph: graph.filter(0.5, method="fast"), "method must be"),
        (lambda graph: graph.filter(0.5, random_points(4)), "4 rows"),
        (lambda graph: graph.regularize(0, random_points(5)), "strength"),
        (lambda graph: graph.diffusion_map(-1, count=2), "time"),
        (lambda graph: graph.diffusion_map(count=2).distance(0, 5), "indices of the 5"),
        (lambda graph: graph.diffusion_map(count=2).nearest_views(5), "at most 4"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(steerable_graph(random_points(5), M, 2.0))
