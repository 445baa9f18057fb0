"""Each tuned kernel against its plain twin."""

import numpy as np
import pytest

from smhdenoise.graph import edges
from smhdenoise.graph.scan import CompiledScanner
from smhdenoise.graph.sharpening import leading_eigenpairs


@pytest.mark.parametrize("seed", range(8))
def test_the_compiled_scan_finds_the_best_angle(seed):
    rng = np.random.default_rng(seed)
    m = np.sort(rng.integers(seed % 2, 1 + 3 * seed + seed % 2, rng.integers(1, 40)))
    x, templates = (rng.normal(size=(n, len(m), 2)) @ [1, 1j] for n in (seed, rng.integers(1, 50)))
    angles = 4 * rng.integers(1, 15)
    turned = templates[:, None] * np.exp(2j * np.pi / angles * np.outer(np.arange(angles), m))
    plain = np.einsum("nd,tad->nta", x, turned.conj()).real.max(axis=2)
    np.testing.assert_allclose(CompiledScanner(templates, m, angles).peaks(x), plain, atol=1e-4)


@pytest.mark.parametrize("width", [1, 8, 21])
@pytest.mark.parametrize("mirrors", [False, True])
def test_the_compiled_product_is_scipys(width, mirrors, monkeypatch):
    rng = np.random.default_rng(width)
    graph = edges.Edges.from_neighbors(rng.integers(-1, 30 * (1 + mirrors), (30, 3)), loops=False)
    weights, x = (
        (rng.normal(size=(*s, 2)) @ [1, 1j]).astype("c8") for s in ([len(graph)], (30, width))
    )
    plain = edges.multiply(graph.matrix(weights), x)
    monkeypatch.setattr(edges, "WORTH_COMPILING", 0)
    np.testing.assert_allclose(edges.multiply(graph.matrix(weights), x), plain, atol=1e-5)


def test_subspace_iteration_finds_the_directions_that_stand_out():
    y = np.random.default_rng(0).normal(size=(600, 200)) * np.r_[np.linspace(6, 2, 10), [1] * 190]
    covariance = (y.T @ y / len(y)).astype(np.float32)
    (values, vectors), exact = leading_eigenpairs(covariance), np.linalg.eigh(covariance)
    np.testing.assert_allclose(values[-10:], exact[0][-10:], rtol=1e-3)
    assert np.abs(np.vecdot(vectors.T[-10:], exact[1].T[-10:])).min() > 0.995
