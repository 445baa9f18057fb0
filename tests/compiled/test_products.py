"""Products with a few columns against SciPy's and LAPACK's."""

import numpy as np
import pytest
from compiled.plain import awkward
from volume.gaussians import complex_noise

from smhdenoise.graph import edges
from smhdenoise.graph.sharpening import leading_eigenpairs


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
    np.testing.assert_allclose(values[-10:], exact[0][-10:], rtol=1e-3)
    assert np.abs(np.vecdot(vectors.T[-10:], exact[1].T[-10:])).min() > 0.995
