"""In this folder, every call of a kernel is also checked for straying beyond its arrays."""

import functools
import inspect
import sys
from types import FunctionType
from typing import Annotated, Any

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from smhdenoise.compiled import jit, scanning

#: Values on each side of an array.
GUARD = 4096


def between_guards(array, fill):
    whole = np.full(array.size + 2 * GUARD, fill if array.dtype.kind in "fc" else 1, array.dtype)
    whole[GUARD:-GUARD] = array.ravel()
    return whole


@functools.cache
def guarded(kernel):
    """The kernel, which first runs on copies between guard zones, with no slack in spare buffers.

    A stray write changes a zone, and a stray read changes the results. It takes two runs, because
    a sum leaves NaN as it is, and a factor of 0 hides all but NaN.
    """
    function = kernel.__wrapped__
    kinds = {name: p.annotation for name, p in inspect.signature(function).parameters.items()}
    arrays = {name: kind.__metadata__ for name, kind in kinds.items() if kind not in (int, float)}
    twin = FunctionType(function.__code__, function.__globals__)
    twin.__name__ = function.__name__
    twin.__annotations__ = kinds | {name: Annotated[Any, own[0]] for name, own in arrays.items()}
    without_spares = jit.kernel(twin)

    def run(*arguments):
        given, trials = dict(zip(kinds, arguments, strict=True)), []
        plain = {
            name: np.zeros(given[name], dtype) if spare else np.asarray(given[name], dtype)
            for name, (dtype, *spare) in arrays.items()
        }
        for fill in (3, np.nan):
            wholes = {name: between_guards(array, fill) for name, array in plain.items()}
            without_spares(*(given | {k: v[GUARD:-GUARD] for k, v in wholes.items()}).values())
            trials.append((fill, wholes))
        kernel(*arguments)
        for fill, wholes in trials:
            for name, (dtype, *spare) in arrays.items():
                result = wholes[name][GUARD:-GUARD] if spare else np.asarray(given[name], dtype)
                expected = between_guards(result, fill)
                if wholes[name].tobytes() != expected.tobytes():
                    assert_array_equal(wholes[name], expected, f"{name} of {function.__name__}")

    return run


@pytest.fixture(scope="module", autouse=True)
def guard_zones():
    shared_by_kernels = scanning.largest.__code__
    modules = [module for name, module in sys.modules.items() if name.startswith("smhdenoise.")]
    with pytest.MonkeyPatch.context() as patch:
        for module in modules:
            for name, value in list(vars(module).items()):
                if isinstance(value, FunctionType) and value.__code__ is shared_by_kernels:
                    patch.setattr(module, name, guarded(value))
        yield
