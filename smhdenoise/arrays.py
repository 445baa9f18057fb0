"""The array type of the package's annotations, row blocks, and complex arrays as real ones."""

import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Record = TypeVar("Record")

#: The values in a block of work. Block sizes change a result only by rounding, and they never
#: depend on the threads or the memory, so that a run repeats to the bit.
BLOCK_VALUES = 1 << 19


def blocks(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` rows that cover `count` rows."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def row_blocks(count: int, width: int) -> list[slice]:
    """The same for rows of `width` values, in blocks that stay in the processor's cache."""
    return blocks(count, BLOCK_VALUES // max(width, 1))


def even_blocks(count: int, size: int) -> list[slice]:
    """The same, of equal sizes and a multiple of 4 in number, to keep all threads busy."""
    number = min(4 * math.ceil(count / (4 * max(size, 1))), count)
    return [slice(k * count // number, (k + 1) * count // number) for k in range(number)]


def rows_by_label(labels: Array) -> list[Array]:
    """The ascending rows of each of the (n,) labels that occur, in their order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def joined(parts: Sequence[Record]) -> Record:
    """Dataclasses of arrays, or of such dataclasses, as one with each array concatenated."""
    first: Any = parts[0]
    members = ([getattr(part, f.name) for part in parts] for f in fields(first))
    return type(first)(*(joined(m) if is_dataclass(m[0]) else np.concatenate(m) for m in members))


def real_view(x: Array) -> Array:
    """Complex (..., d) as real (..., 2d), real and imaginary parts interleaved."""
    return np.ascontiguousarray(x).view(x.real.dtype)


def complex_view(x: Array) -> Array:
    """The inverse of `real_view`."""
    return np.ascontiguousarray(x).view(np.result_type(x.dtype, np.complex64))


def complex_noise(n: int, width: int, rng: np.random.Generator) -> Array:
    """(n, width) complex64, of variance 1 in each real and each imaginary part."""
    return complex_view(rng.standard_normal((n, 2 * width), np.float32))


def inner(a: Array, b: Array) -> Array:
    """Re⟨a, b⟩ along the last axis of complex arrays."""
    return np.vecdot(real_view(a), real_view(b))


def largest(values: Array, count: int) -> Array:
    """(n, count): the columns of the largest in each row of (n, t) values, in no order."""
    count = min(count, values.shape[1])
    return np.argpartition(values, -count, axis=1)[:, -count:]
