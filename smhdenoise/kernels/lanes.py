"""Vectors of LANES float32, which compiled code keeps in the processor's registers.

Numba keeps the running sums of a loop in memory if they are arrays, and cannot vectorise a read
from scattered places. Vectors do both; docs/contributing.md has what they gain.

Here they are NumPy arrays, which define their meaning and serve under NUMBA_DISABLE_JIT=1.
`intrinsics` has the same functions for compiled code. Vectors take +, −, × and ÷, with each other
and with numbers, but not += and its kin.
"""

import ctypes
import math
from typing import Any

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.kernels import intrinsics
from smhdenoise.kernels.intrinsics import LANES
from smhdenoise.kernels.jit import helper

Lanes = Any
#: Below any value that counts, and still finite in float32.
LOWEST = -3e38
#: exp() of anything lower is as good as 0, and would slow float32 arithmetic with denormals.
LOWEST_EXPONENT = -60.0
CACHE_LINE = 64
#: To clear so many takes about as long as to hand the interpreter's lock to another thread.
SMALL_BYTES = 1 << 17


def workspace(*shape: int) -> Array:
    """float32 zeros that start on a cache line, so that no vector straddles two."""
    # NumPy would let go of the interpreter's lock to clear even a small array, and wait for it.
    size = CACHE_LINE + 4 * math.prod(shape)
    memory: Any = bytearray(size) if size < SMALL_BYTES else np.zeros(size, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(memory)) % CACHE_LINE
    return np.ndarray(shape, np.float32, memory, start)


@helper
def padded(count: int) -> int:
    """The next multiple of LANES."""
    return (count + LANES - 1) & -LANES


@intrinsics.load
def load(array: Array, index: tuple[int, ...]) -> Lanes:
    """The values from this index on, along the last axis."""
    return array[index[:-1]][index[-1] : index[-1] + LANES].copy()


@intrinsics.store
def store(array: Array, index: tuple[int, ...], lanes: Lanes) -> None:
    """The inverse of `load`."""
    array[index[:-1]][index[-1] : index[-1] + LANES] = lanes


@intrinsics.gather
def gather(array: Array, rows: Array, start: int, column: int) -> tuple[Lanes, Lanes]:
    """The real and the imaginary parts of array[rows[start + k], column], in lane k."""
    values = array[rows[start : start + LANES], column]
    return values.real, values.imag


@intrinsics.gather_two
def gather_two(array: Array, row: int, columns: Array, start: int, offset: int) -> Any:
    """The same for array[row, columns[start + k] + offset], and then for the next column."""
    places = columns[start : start + LANES] + offset
    first, second = array[row, places], array[row, places + 1]
    return first.real, first.imag, second.real, second.imag


@intrinsics.prefetch
def prefetch(array: Array, index: tuple[int, ...]) -> None:
    """Have the processor fetch an element that will soon be used. This changes no result."""


@intrinsics.add_to_rows
def add_to_rows(array: Array, row: int, factor: Any, six: Any) -> None:
    """Add a multiple of six numbers to this row of a (..., 3) array and to the next, at once."""
    array[row : row + 2] += factor * np.reshape(six, (2, 3))


@intrinsics.plus_rows
def plus_rows(array: Array, row: int, factor: Any, six: Any) -> Any:
    """Six numbers plus a multiple of those two rows."""
    return tuple(six + factor * array[row : row + 2].ravel())


@intrinsics.spread
def spread(value: float) -> Lanes:
    """The value in every lane."""
    return np.full(LANES, value, np.float32)


@intrinsics.where_above
def where_above(first: Lanes, second: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """Lane by lane. NaN is above nothing, and nothing is above it."""
    return np.where(first > second, then, otherwise)


@intrinsics.floor
def floor(lanes: Lanes) -> Lanes:
    return np.floor(lanes)


@intrinsics.absolute
def absolute(lanes: Lanes) -> Lanes:
    return np.abs(lanes)


@intrinsics.power_of_two
def power_of_two(exponents: Lanes) -> Lanes:
    """For whole numbers from −126 to 127."""
    return np.exp2(exponents)


@helper
def larger(first: Lanes, second: Lanes) -> Lanes:
    """The second where either is NaN."""
    return where_above(first, second, first, second)


@helper
def exp(x: Lanes) -> Lanes:
    """For x from −87 to 87, to the precision of float32."""
    whole = floor(x * (1 / math.log(2)) + 0.5)
    r = x - whole * math.log(2)
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * power_of_two(whole)


@helper
def cos_and_sin(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Of 2π·turns, to 1e-6: the Taylor series at half the angle, which is then doubled."""
    x = (turns - floor(turns + 0.5)) * math.pi
    s = x * x
    cos = 1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600))))
    cos = 1 - s * (1 / 2 - s * cos)
    sin = 1 / 120 - s * (1 / 5040 - s * (1 / 362880 - s * (1 / 39916800)))
    sin = x * (1 - s * (1 / 6 - s * sin))
    return cos * cos - sin * sin, 2 * sin * cos
