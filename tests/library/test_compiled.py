"""Each compiled loop against its plain twin."""

import numpy as np
import pytest

from smhdenoise.graph.scan import CompiledScanner


@pytest.mark.parametrize("seed", range(8))
def test_the_compiled_scan_finds_the_best_angle(seed):
    rng = np.random.default_rng(seed)
    m = np.sort(rng.integers(seed % 2, 1 + 3 * seed + seed % 2, rng.integers(1, 40)))
    x, templates = (rng.normal(size=(n, len(m), 2)) @ [1, 1j] for n in (seed, rng.integers(1, 50)))
    angles = 4 * rng.integers(1, 15)
    turned = templates[:, None] * np.exp(2j * np.pi / angles * np.outer(np.arange(angles), m))
    plain = np.einsum("nd,tad->nta", x, turned.conj()).real.max(axis=2)
    np.testing.assert_allclose(CompiledScanner(templates, m, angles).peaks(x), plain, atol=1e-4)
