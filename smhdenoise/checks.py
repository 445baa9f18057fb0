"""Checks of what callers pass to the library."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError


def numbers(name: str, values: ArrayLike, *, missing: bool = False) -> Array:
    """Finite numbers, in single precision if they came so and else in double.

    missing : let NaN through.
    """
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers.") from error
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype}.")
    if np.isinf(array).any() or (not missing and np.isnan(array).any()):
        raise InputError(f"{name} holds values that are not finite. Remove or replace them.")
    single = array.dtype.char in "efF"
    if array.dtype.kind == "c":
        return array.astype(np.complex64 if single else np.complex128, copy=False)
    return array.astype(np.float32 if single else np.float64, copy=False)


def reals(name: str, values: ArrayLike) -> Array:
    """One or more real numbers, as a 1-D float64 array."""
    array = np.atleast_1d(numbers(name, values))
    if array.ndim != 1 or array.size == 0 or np.iscomplexobj(array):
        raise InputError(f"{name} must be a real number or a list of them.")
    return array.astype(np.float64)


def positives(name: str, values: ArrayLike) -> Array:
    """`reals`, all above 0."""
    array = reals(name, values)
    if array.min() <= 0:
        raise InputError(f"{name} must be positive, not {array.min():g}.")
    return array


def points(name: str, x: ArrayLike, m: ArrayLike, *, missing: bool = False) -> tuple[Array, Array]:
    """Copies of x as (n, d) complex and of m as (d,) integers."""
    x, m = numbers(name, x, missing=missing), numbers("m", m)
    if x.ndim != 2 or x.size == 0:
        raise InputError(f"{name} must be (points, coefficients), but its shape is {x.shape}.")
    if m.shape != x.shape[1:]:
        raise InputError(
            f"m must give one angular frequency for each of the {x.shape[1]} columns of {name}, "
            f"but its shape is {m.shape}."
        )
    if np.iscomplexobj(m) or (m != np.round(m)).any():
        raise InputError("m must hold whole numbers: the cycles of each coefficient per turn.")
    return x.astype(np.result_type(x, np.complex64), order="C"), m.astype(np.int64)


def positive(name: str, value: object) -> float:
    """A finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def whole(name: str, value: object, least: int | None = None, most: int | None = None) -> int:
    """An integer within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if least is not None and int(value) < least:
        raise InputError(f"{name} must be at least {least}, not {value}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} can be at most {most} here, not {value}.")
    return int(value)
