"""The elementary functions of vectors have their stated accuracy."""

import numba
import numpy as np
import pytest

from smhdenoise.kernels.lanes import LANES, cos_and_sin, exp, gather, load, store


@numba.njit
def elementary(x, out):
    for at in range(0, len(x), LANES):
        cos, sin = cos_and_sin(load(x, (at,)))
        store(out, (0, at), exp(load(x, (at,))))
        store(out, (1, at), cos)
        store(out, (2, at), sin)


def evaluated(reach):
    """Points from −reach to reach, with their exp, and their cos and sin as turns."""
    x = np.linspace(-reach, reach, 4096 * LANES, dtype=np.float32)
    out = np.empty((3, len(x)), np.float32)
    elementary(x, out)
    return x.astype(float), *out


def test_exp_has_the_precision_of_float32():
    x, found, _, _ = evaluated(87)
    # Rounding x itself would change the result by |x|/2 steps of float32.
    steps = np.abs(found / np.exp(x) - 1) / np.finfo(np.float32).eps
    assert (steps < 3 + np.abs(x) / 2).all()


def test_cos_and_sin_are_within_a_millionth():
    for reach in (0.5, 87):
        turns, _, cos, sin = evaluated(reach)
        np.testing.assert_allclose(cos, np.cos(2 * np.pi * turns), atol=1e-6, rtol=0)
        np.testing.assert_allclose(sin, np.sin(2 * np.pi * turns), atol=1e-6, rtol=0)


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="test_numba.py runs it with the checks on")
def test_vectors_are_checked_like_any_other_index():
    values, rows = np.zeros((3, LANES + 2), np.float32), np.arange(LANES)

    @numba.njit
    def copy(values, source, target):
        store(values, (0, target), load(values, (1, source)))

    @numba.njit
    def collect(table, rows, out):
        store(out, (0, 0), gather(table, rows, 0, 0)[0])

    copy(values, 2, 2)
    collect(np.zeros((LANES, 1), np.complex64), rows, values)
    for places in ((3, 0), (0, 3), (-1, 0)):
        with pytest.raises(IndexError):
            copy(values, *places)
    with pytest.raises(IndexError):
        collect(np.zeros((LANES - 1, 1), np.complex64), rows, values)
