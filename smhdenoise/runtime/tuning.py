"""Settings of a whole process that suit many threads making large temporary arrays."""

import ctypes
import functools
import sys

#: glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, with the most that it would choose by itself.
MALLOC_OPTIONS = {-1: 64 << 20, -3: 32 << 20}


@functools.cache
def tune_process() -> None:
    # Workers want the interpreter for moments between array operations, and should not wait long.
    sys.setswitchinterval(2e-4)
    # Dask's nanny has freed memory returned at once, so that each temporary costs its page faults.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for option, value in MALLOC_OPTIONS.items():
            mallopt(option, value)


def release_freed_memory() -> None:
    """Before a step that needs a few large arrays, which cannot use the heaps' scattered gaps."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
