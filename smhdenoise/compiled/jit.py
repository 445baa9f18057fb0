"""Kernels: Python loops that are compiled on first use, and run without the interpreter's lock.

A kernel sees each array as a bare pointer to its first value. It checks no index and returns
nothing, so it is called only by a function that sizes its arrays. Its arguments are annotated
as int, as float or with one of `kinds`.
"""

import ctypes
import functools
import inspect
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from smhdenoise.compiled import machine_code

KERNELS: list[Callable[..., Any]] = []
_SCALARS: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
_CACHE_LINE = 64
_loading = threading.Lock()


def inside(indices: Any, count: int) -> bool:
    """Whether all lie from 0 to count − 1. For the functions that call a kernel to assert."""
    return bool(
        np.asarray(indices, np.int64).view(np.uint64).max(initial=0) < max(count, not len(indices))
    )


def writable(array: Any, dtype: Any) -> bool:
    """Whether a kernel would get the array itself, and not a copy."""
    return bool(array.flags.carray and array.dtype == dtype)


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    kinds = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    arrays: list[Any] = [
        (k, *kind.__metadata__) for k, kind in enumerate(kinds) if kind not in _SCALARS
    ]
    prototype = ctypes.CFUNCTYPE(None, *(_SCALARS.get(kind, ctypes.c_void_p) for kind in kinds))
    loaded: list[Any] = []
    KERNELS.append(function)

    @functools.wraps(function)
    def run(*arguments: Any) -> None:
        if not loaded:
            with _loading:
                if not loaded:
                    loaded.append(prototype(machine_code.address_of(function)))
        assert len(arguments) == len(kinds)
        passed, alive = list(arguments), []
        for k, dtype, *spare in arrays:
            if spare:
                alive.append(np.zeros(passed[k] + _CACHE_LINE, dtype))
                passed[k] = alive[-1].ctypes.data // _CACHE_LINE * _CACHE_LINE + _CACHE_LINE
            else:
                alive.append(np.ascontiguousarray(passed[k], dtype))
                passed[k] = alive[-1].ctypes.data
        loaded[0](*passed)

    return run
