"""The solvers against each other, and the filters that the commands call."""

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special

from smhdenoise import steerable_graph
from smhdenoise.graph import solvers
from smhdenoise.graph.edges import multiply
from smhdenoise.graph.eigen import eigenpairs
from smhdenoise.graph.likelihood import log_likelihood
from smhdenoise.graph.truncate import step_series, truncate, truncate_by_polynomial

both_sides = pytest.mark.parametrize("mirrors", [False, True])


def sphere_graph(n, mirrors, dtype="D", **options):
    x = naive.sphere_points(n).astype(dtype)
    return steerable_graph(x, [0, 1], 0.05, 32, mirrors=mirrors, neighbors=12, **options)


@both_sides
@pytest.mark.parametrize(("dtype", "tolerance"), [("F", 2e-5), ("D", 1e-10)])
def test_the_solvers_agree(mirrors, dtype, tolerance, monkeypatch):
    graph = sphere_graph(350 if mirrors else 700, mirrors, dtype)
    matrix, degrees = graph.affinity(2), graph.degrees
    values, vectors = eigenpairs(matrix, degrees, count=40, solver="dense")
    monkeypatch.setattr(solvers, "FALLBACK_ORDER", 0)
    for solver in ("sparse", "randomized"):
        for limit in ({"count": 35}, {"cutoff": values[34:36].mean()}):
            found, columns = eigenpairs(matrix, degrees, solver=solver, **limit)
            assert (found.dtype, columns.dtype) == (values.dtype, dtype)
            assert_allclose(found, values[:35], atol=tolerance)
            assert_allclose(columns[:, :5], vectors[:, :5], atol=100 * tolerance)
            walked = multiply(matrix, columns) / degrees[:, None]
            assert_allclose(columns - walked, columns * found, atol=5 * tolerance)


@pytest.mark.parametrize("solver", ["sparse", "randomized"])
def test_a_seed_repeats_exactly(solver):
    graph = sphere_graph(400, False)
    first, second = (graph.harmonics(1, 4, solver=solver, seed=3)[1] for _ in range(2))
    assert_array_equal(first, second)
    peaks = first[abs(first).argmax(axis=0), range(4)]
    assert_allclose(peaks, abs(peaks), atol=1e-15)


def test_the_randomised_solver_finds_every_piece_of_a_broken_graph():
    matrix = sparse.block_diag([np.ones((40, 40))] * 40, format="csr")
    values, _ = eigenpairs(
        sparse.csr_array(matrix), np.full(1600, 40.0), cutoff=0.5, solver="randomized"
    )
    assert_allclose(values, np.zeros(40), atol=1e-10)


def test_an_isolated_point_has_the_eigenvalue_1():
    matrix = sparse.csr_array(np.array([[0, 2j, 0], [-2j, 0, 0], [0, 0, 0]]))
    degrees, y = np.array([2.0, 2, 0]), np.array([[1j], [1], [5]])
    values, vectors = eigenpairs(matrix, degrees)
    assert_allclose(values, [0, 1, 2], atol=1e-12)
    assert_allclose(vectors[:, 1], [0, 0, 1], atol=1e-12)
    for method in (truncate, truncate_by_polynomial):
        assert_allclose(method(matrix, degrees, y, [0.5])[0], [[1j], [1], [0]], atol=0.05)


def test_a_cutoff_below_every_eigenvalue_keeps_nothing():
    graph = sphere_graph(400, True)
    assert graph.harmonics(9, cutoff=1e-4)[1].shape == (400, 0)
    assert not graph.filter(1e-4, np.ones((400, 1)), [9]).any()


def test_real_harmonics_suffice_for_real_coefficients():
    x, m = naive.random_points(20), naive.M
    x[:, m == 0] = x[:, m == 0].real
    graph = steerable_graph(x, m, 2.0, 16, mirrors=True)
    values, vectors = eigenpairs(graph.affinity(0), graph.degrees, real=True)
    assert (values.shape, vectors.dtype) == ((20,), "d")
    fit = truncate(graph.affinity(0), graph.degrees, x[:, m == 0], [0.95])[0]
    expected = naive.filtered(naive.kernel(x, m, 2.0, 16, mirrors=True), x, m, 0.95)
    assert_allclose(fit, expected[:, m == 0], atol=1e-10)


@both_sides
def test_the_polynomial_nears_the_exact_cutoff(mirrors):
    x = naive.sphere_points(150)
    graph = steerable_graph(x, [0, 1], 0.25, 32, mirrors=mirrors, normalization="sinkhorn")
    arguments = (graph.affinity(1), graph.degrees, naive.random_points(150))
    cutoffs = [0.22, 0.44]  # In the gaps between the sphere's groups.
    fits = truncate_by_polynomial(*arguments, cutoffs, degree=200)
    assert_allclose(fits, truncate(*arguments, cutoffs), atol=2e-3)
    together = truncate_by_polynomial(*arguments, [0.02, 0.44])
    assert_array_equal(together[1], truncate_by_polynomial(*arguments, [0.44])[0])


@pytest.mark.parametrize("cutoff", [1e-3, 0.1, 0.5, 1.0, 2.5])
def test_the_step_passes_constants_and_hardly_rings(cutoff):
    response = np.polynomial.chebyshev.chebval(np.linspace(-1, 1, 999), step_series(cutoff, 16))
    assert response[-1] == pytest.approx(1)
    assert response.min() > -0.06 and response.max() < 1.06


@both_sides
@pytest.mark.parametrize("variance", [1e-3, 0.05, 2.0])
def test_the_likelihood_is_the_sum_over_all_pairs_and_angles(mirrors, variance):
    held_out, x = naive.random_points(40, 1), naive.random_points(300, 2)
    every = np.vstack([x, x.conj()]) if mirrors else x
    exponents = -naive.squared_distances(held_out, every, naive.M, 12) / (2 * variance)
    expected = (special.logsumexp(exponents, axis=(1, 2)) + np.log(2 * np.pi / 12)).sum()
    actual = log_likelihood(held_out, x, naive.M, variance, n_angles=12, mirrors=mirrors)
    assert actual == pytest.approx(expected, rel=1e-5)
