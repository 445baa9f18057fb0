"""Kernels: functions that Numba compiles on first use, and runs without the interpreter's lock.

An argument is annotated as int, as float or with one of the array types below, whose number is
that of its axes. Inputs are converted to that type. An `Out` array is written, so it must have the
type already.

Numba keeps the machine code in its own cache, under the function's name. It sees only changes to
the function's own file, and would go on running old code after a helper in another file has
changed. So each name is given a stamp of the source of all kernels, and one of the processor.

Where a kernel asserts the lengths of its arrays' short axes, the compiler uses them as constants.
"""

import functools
import hashlib
import inspect
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_args

import llvmlite.binding
import numba
import numpy as np
from numba.core.codegen import get_host_cpu_features
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

Float1 = Annotated[Any, np.float32, 1]
Float2 = Annotated[Any, np.float32, 2]
Float3 = Annotated[Any, np.float32, 3]
Float4 = Annotated[Any, np.float32, 4]
Double1 = Annotated[Any, np.float64, 1]
Double2 = Annotated[Any, np.float64, 2]
Double3 = Annotated[Any, np.float64, 3]
Double4 = Annotated[Any, np.float64, 4]
Complex1 = Annotated[Any, np.complex64, 1]
Complex2 = Annotated[Any, np.complex64, 2]
Complex3 = Annotated[Any, np.complex64, 3]
Complex4 = Annotated[Any, np.complex64, 4]
Long1 = Annotated[Any, np.int64, 1]
Long2 = Annotated[Any, np.int64, 2]
Int1 = Annotated[Any, np.int32, 1]
Int2 = Annotated[Any, np.int32, 2]
Short1 = Annotated[Any, np.int16, 1]
Byte1 = Annotated[Any, np.int8, 1]
Byte2 = Annotated[Any, np.int8, 2]
Word2 = Annotated[Any, np.uint64, 2]
_Written = TypeVar("_Written")
Out = Annotated[_Written, "written"]

#: Sums may be reordered, but infinities and NaN keep their meaning.
FAST_MATH = ("contract", "reassoc", "nsz", "arcp")
_OPTIONS: dict[str, Any] = {"fastmath": set(FAST_MATH), "error_model": "numpy"}
_CONFIG: Any = numba.config
_compiling = threading.Lock()


def helper(function: Function) -> Function:
    """Let kernels call this function. It stays callable from Python."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


@functools.cache
def _stamps() -> tuple[str, str]:
    """Digests of the kernels' source, and of the compiler and the processor."""
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    machine = (
        (numba.__version__, llvmlite.__version__, sys.version),
        (llvmlite.binding.get_host_cpu_name(), get_host_cpu_features()),
        (_CONFIG.CPU_NAME, _CONFIG.CPU_FEATURES, int(_CONFIG.OPT), _CONFIG.BOUNDSCHECK),
    )
    first, second = (hashlib.sha256(v).hexdigest()[:12] for v in (source, repr(machine).encode()))
    return first, second


class Kernel:
    """A function as a kernel. Use `kernel` as its decorator."""

    def __init__(self, function: Callable[..., None]) -> None:
        self.function, self._ready = function, bool(_CONFIG.DISABLE_JIT)
        self._types = [p.annotation for p in inspect.signature(function).parameters.values()]
        described = enumerate(map(get_args, self._types))
        self._inputs = [(k, parts[1]) for k, parts in described if len(parts) == 3]
        function.__qualname__ = ".".join([function.__name__, *_stamps()])

    @functools.cached_property
    def _dispatcher(self) -> Any:
        if _CONFIG.DISABLE_JIT:
            return np.errstate(all="ignore")(self.function)  # as silent as the compiled code
        try:
            return self._jitted(cache=True)
        except RuntimeError:  # no folder for a cache can be written
            return self._jitted(cache=False)

    def _jitted(self, cache: bool) -> Any:
        return numba.njit(self.function, nogil=True, cache=cache, **_OPTIONS)

    @property
    def cache_folder(self) -> Path | None:
        folder = None if _CONFIG.DISABLE_JIT else self._dispatcher.stats.cache_path
        return Path(folder) if folder else None

    def is_cached(self) -> bool:
        assert self.cache_folder
        return any(self.cache_folder.glob(f"*.{self.function.__qualname__}-*.nbc"))

    def compile(self) -> None:
        """Load the machine code from the cache, or else make it."""
        with _compiling:
            if self._ready:
                return
            signature = tuple(map(_numba_type, self._types))
            try:
                self._compile_with_cache(signature)
            except OSError:  # the disk is full, or the files are another user's
                if not self._dispatcher.signatures:
                    self._dispatcher = self._jitted(cache=False)
                    self._dispatcher.compile(signature)
            self._dispatcher.disable_compile()
            self._ready = True

    def _compile_with_cache(self, signature: tuple[Any, ...]) -> None:
        try:
            self._dispatcher.compile(signature)
        except (EOFError, pickle.UnpicklingError):  # a file of the cache is cut short
            self._dispatcher.recompile()  # which empties the cache
            self._dispatcher.compile(signature)

    def __call__(self, *arguments: Any) -> None:
        if not self._ready:
            self.compile()
        converted = list(arguments)
        for k, dtype in self._inputs:
            converted[k] = np.ascontiguousarray(converted[k], dtype)
        self._dispatcher(*converted)


def remove_outdated(folder: Path) -> None:
    """Clear a cache of what was compiled from other source. That of other processors stays."""
    for path in folder.glob("*.nb[ci]"):
        if _stamps()[0] not in path.name:
            with suppress(OSError):
                path.unlink()


@helper
def unsigned_range(start: int, stop: int) -> range:
    """For a hot loop: Numba tests each signed index for being negative, and no unsigned one."""
    return range(np.uint64(start), np.uint64(stop))


def kernel(function: Callable[..., None]) -> Kernel:
    return Kernel(function)


def indices_within(indices: Any, count: int) -> bool:
    """Whether all lie from 0 to count − 1. Kernels check no index, so their callers assert this."""
    unsigned = np.asarray(indices, np.int64).view(np.uint64)  # negative ones become huge
    return not unsigned.size or bool(unsigned.max() < count)


def _numba_type(annotation: Any) -> Any:
    if annotation in (int, float):
        return numba.typeof(annotation())
    _, dtype, axes, *written = get_args(annotation)
    return numba.types.Array(numba.from_dtype(dtype), axes, "C", readonly=not written)
