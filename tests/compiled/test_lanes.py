"""The elementary functions of vectors have their stated accuracy."""

import inspect
import zlib

import numpy as np

from smhdenoise.compiled.jit import kernel
from smhdenoise.compiled.kinds import Floats
from smhdenoise.compiled.lanes import LANES, cos_and_sin, exp, load, store


def elementary(x: Floats, n: int, out: Floats):
    for group in range(n // LANES):
        at = group * LANES
        cos, sin = cos_and_sin(load(x, at))
        store(out, at, exp(load(x, at)))
        store(out, n + at, cos)
        store(out, 2 * n + at, sin)


def evaluated(reach):
    """Points from −reach to reach, with their exp, and their cos and sin as turns."""
    x = np.linspace(-reach, reach, 4096 * LANES, dtype=np.float32)
    out = np.empty((3, len(x)), np.float32)
    COMPILED(x, len(x), out)
    return x.astype(float), *out


# The cache of machine code watches only the package's own sources.
elementary.__name__ += f"_{zlib.crc32(inspect.getsource(elementary).encode())}"
COMPILED = kernel(elementary)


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
