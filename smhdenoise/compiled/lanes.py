"""Vectors of LANES float32, which stay in registers, and what else kernels may call.

Vectors take +, −, × and ÷, with each other and with numbers. LLVM maps them onto whatever registers
the processor has, and about seven fit at once. Left to itself, it would keep the sums of a loop of
unknown length in memory, at a third of the speed.

The functions without a body exist only in compiled code: see `lowering`.
"""

import math
from typing import Any

from smhdenoise.compiled.kinds import Floats, Longs, helper

LANES = 16
#: The values of two vectors, such as the real and the imaginary parts.
PAIR = 2 * LANES
Lanes = Any
#: Below any value that counts, and still finite.
LOWEST = -3e38


def load(array: Floats, index: int) -> Lanes:
    """The values from this index on."""


def store(array: Floats, index: int, lanes: Lanes) -> None:
    """The inverse of `load`."""


def load_pairs(array: Floats, index: int) -> Any:
    """The real and the imaginary parts of the complex numbers from this index on."""


def store_pairs(array: Floats, index: int, real: Lanes, imaginary: Lanes) -> None:
    """The inverse of `load_pairs`."""


def gather_pairs(array: Floats, starts: Longs, index: int) -> Any:
    """Two vectors: lane k has the two values from starts[k] + index on."""


def gather_fours(array: Floats, starts: Longs, index: int) -> Any:
    """The same for four values."""


def scatter_pairs(array: Floats, starts: Longs, index: int, real: Lanes, imaginary: Lanes) -> None:
    """The inverse of `gather_pairs`."""


def add_several(array: Floats, index: int, factor: float, values: tuple[float, ...]) -> None:
    """Add a multiple of some numbers to those from this index on."""


def spread(value: float) -> Lanes:
    """The value in every lane."""


def where_above(first: Lanes, second: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """Lane by lane. NaN is above nothing, and nothing is above it."""


def floor(lanes: Lanes) -> Lanes:
    """Lane by lane."""


def power_of_two(whole: Lanes) -> Lanes:
    """For whole numbers from −126 to 127."""


def total(lanes: Lanes) -> Any:
    """The sum of the lanes."""


def highest(lanes: Lanes) -> Any:
    """The largest lane."""


def ones_in(word: int) -> Any:
    """The number of its 64 bits that are set."""


def after(array: Any, index: int) -> Any:
    """The array from this index on."""


def copy(target: Any, source: Any, count: int) -> None:
    """So many values, between arrays of one type that do not overlap."""


def pread(descriptor: int, out: Any, size: int, offset: int) -> Any:
    """The system's."""


@helper
def larger(first: Lanes, second: Lanes) -> Lanes:
    """The second where either is NaN."""
    return where_above(first, second, first, second)


@helper
def padded(count: int) -> int:
    """The next multiple of LANES."""
    return (count + LANES - 1) & -LANES


@helper
def exp(x: Lanes) -> Lanes:
    """For x from −87 to 87, to the precision of float32."""
    whole = floor(x * (1 / math.log(2)) + 0.5)
    r = x - whole * math.log(2)
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * power_of_two(whole)


@helper
def cos_and_sin(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Of 2π·turns, to 1e-6: the series at half the angle, which is then doubled."""
    x = (turns - floor(turns + 0.5)) * math.pi
    s = x * x
    cos = 1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600))))
    cos = 1 - s * (1 / 2 - s * cos)
    sin = 1 / 120 - s * (1 / 5040 - s * (1 / 362880 - s * (1 / 39916800)))
    sin = x * (1 - s * (1 / 6 - s * sin))
    return cos * cos - sin * sin, 2 * sin * cos
