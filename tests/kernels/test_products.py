"""Products with a few columns against SciPy's and LAPACK's."""

import numpy as np
import pytest
from kernels.plain import awkward
from volume.gaussians import complex_noise

from smhdenoise.graph import edges
from smhdenoise.graph.sharpening import leading_eigenpairs
from smhdenoise.runtime import Runtime


@pytest.mark.parametrize("width", [1, 8, 21])
@pytest.mark.parametrize("mirrors", [False, True])
def test_the_compiled_product_is_scipys(width, mirrors):
    rng = np.random.default_rng(width)
    graph = edges.Edges.from_neighbors(rng.integers(-1, 30 * (1 + mirrors), (30, 3)), loops=False)
    matrix, x = graph.matrix(complex_noise((len(graph),))), complex_noise((30, width), 1)
    plain = matrix @ np.concatenate([x, x.conj()])[: matrix.shape[1]]
    np.testing.assert_allclose(edges.multiply(matrix, awkward(x)), plain, atol=1e-5)


def test_subspace_iteration_finds_the_directions_that_stand_out():
    y = np.random.default_rng(0).normal(size=(600, 200)) * np.r_[np.linspace(6, 2, 10), [1] * 190]
    covariance = (y.T @ y / len(y)).astype(np.float32)
    (values, vectors), exact = leading_eigenpairs(covariance), np.linalg.eigh(covariance)

    def shrinking(variances, directions):
        return directions * (1 - 1 / np.maximum(variances, 2)) * (variances > 3) @ directions.T

    np.testing.assert_allclose(shrinking(values, vectors), shrinking(*exact), atol=0.03)


def test_a_covariance_of_few_points_gives_no_spurious_direction():
    y = np.random.default_rng(0).normal(size=(5, 120)).astype(np.float32)
    values, vectors = leading_eigenpairs(y.T @ y)
    assert values.sum() == pytest.approx((y**2).sum(), rel=1e-3)
    np.testing.assert_allclose(y @ vectors @ vectors.T, y, atol=1e-2)


@pytest.mark.parametrize("loops", [False, True])
@pytest.mark.parametrize("mirrors", [False, True])
def test_edges_and_their_matrix_are_those_of_a_plain_loop(loops, mirrors, monkeypatch):
    monkeypatch.setattr(edges, "SUMMED", 1)
    n, rng = 12, np.random.default_rng(0)
    near = rng.integers(-1, n * (1 + mirrors), (n, 9))
    graph = edges.Edges.from_neighbors(near, loops=loops)
    pairs = {(*sorted((i, j % n)), j >= n) for i in range(n) for j in near[i] if j >= 0}
    pairs |= {(i, i, False) for i in range(n * loops)}
    assert list(zip(graph.first, graph.second, graph.mirrored, strict=True)) == sorted(pairs)

    weights, dense = complex_noise((len(graph),)), np.zeros((n, 1 + mirrors, n), np.complex64)
    for (i, j, mirrored), weight in zip(sorted(pairs), weights, strict=True):
        dense[j, int(mirrored), i] = weight if mirrored else weight.conj()
        dense[i, int(mirrored), j] = weight
    matrix, x = graph.matrix(weights), complex_noise((n, 3), 1)
    np.testing.assert_array_equal(matrix.toarray(), dense.reshape(n, -1))
    assert matrix.has_sorted_indices
    np.testing.assert_array_equal(
        edges.multiply(graph.compressed(weights), x), edges.multiply(matrix, x)
    )
    factors = rng.normal(size=n)
    sums = graph.row_sums(weights.real, factors, Runtime(1))
    np.testing.assert_allclose(sums, dense.real.sum(axis=1) @ factors, atol=1e-5)


@pytest.mark.parametrize("second", [[-1], [3], [1, 2]])
def test_edges_that_leave_the_graph_never_reach_a_kernel(second):
    with pytest.raises(ValueError, match="not those of the graph"):
        edges.Edges(3, np.array([0]), np.array(second), np.array([False]))
