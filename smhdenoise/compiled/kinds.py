"""The annotations that say how a kernel gets each argument, and the mark of its helpers."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np

#: Arrays are made contiguous and of these types. One that is to be written must be so already.
Floats = Annotated[Any, np.float32]
Doubles = Annotated[Any, np.float64]
Longs = Annotated[Any, np.int64]
Ints = Annotated[Any, np.int32]
Shorts = Annotated[Any, np.int16]
Bytes = Annotated[Any, np.int8]
#: Complex numbers, which the kernel sees as their real and imaginary parts in turn.
Pairs = Annotated[Any, np.complex64]
#: The caller gives a length, and the kernel gets so many zeros of its own.
SpareFloats = Annotated[Any, np.float32, "spare"]
SpareDoubles = Annotated[Any, np.float64, "spare"]
SpareLongs = Annotated[Any, np.int64, "spare"]

Function = TypeVar("Function", bound=Callable[..., Any])
#: The functions that kernels may call, beside those of `lanes`.
HELPERS: list[Callable[..., Any]] = []


def helper(function: Function) -> Function:
    """Let kernels call this function."""
    HELPERS.append(function)
    return function
