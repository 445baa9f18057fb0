"""The array type of the package's annotations, row blocks, and complex arrays as real ones."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def blocks(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` rows that cover `count` rows."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def real_view(x: Array) -> Array:
    """Complex (..., d) as real (..., 2d), real and imaginary parts interleaved."""
    return np.ascontiguousarray(x).view(x.real.dtype)


def complex_view(x: Array) -> Array:
    """The inverse of `real_view`."""
    return np.ascontiguousarray(x).view(np.result_type(x.dtype, np.complex64))


def inner(a: Array, b: Array) -> Array:
    """Re⟨a, b⟩ along the last axis of complex arrays."""
    return np.vecdot(real_view(a), real_view(b))
