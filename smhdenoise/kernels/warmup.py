"""Compiling all kernels before the first run needs them, in several processes at once.

Numba's compiler is mostly Python, so threads would take turns. If this fails, nothing is lost: each
kernel is then compiled when it is first called.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from smhdenoise.kernels import (
    columns,
    expanding,
    marginals,
    optics,
    pairing,
    pixels,
    posing,
    scanning,
    shells,
    slicing,
    sparse,
    spectra,
    sums,
)
from smhdenoise.kernels.jit import Kernel, remove_outdated

MOST_PROCESSES, PROCESS_BYTES = 4, 300 * 2**20
_MODULES = (
    columns,
    expanding,
    marginals,
    optics,
    pairing,
    pixels,
    posing,
    scanning,
    shells,
    slicing,
    sparse,
    spectra,
    sums,
)


def all_kernels() -> list[Kernel]:
    """The longest first."""
    found = [v for module in _MODULES for v in vars(module).values() if isinstance(v, Kernel)]
    return sorted(found, key=lambda kernel: -len(kernel.function.__code__.co_code))


def compile_missing(jobs: int, memory: int, note: Callable[[str], None]) -> None:
    """memory : the budget in bytes, of which this process takes its share meanwhile."""
    kernels = all_kernels()
    if (folder := kernels[0].cache_folder) is None:
        note("Numba keeps no compiled code here. To keep it, set NUMBA_CACHE_DIR to a folder.")
        return
    if not (names := [kernel.function.__name__ for kernel in kernels if not kernel.is_cached()]):
        return
    note("Compiling, which is done only once")
    remove_outdated(folder)
    count = min(jobs, MOST_PROCESSES, len(names), max(memory // PROCESS_BYTES - 1, 1))
    root = str(Path(__file__).parents[2])
    path = os.pathsep.join([root, *filter(None, [os.environ.get("PYTHONPATH")])])
    with suppress(OSError), ExitStack() as processes:
        for k in range(count):  # dealt there and back, which evens out their lengths
            share = [*names[k :: 2 * count], *names[2 * count - 1 - k :: 2 * count]]
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *share],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": path},
            )
            processes.enter_context(process)


if __name__ == "__main__":
    gc.disable()  # Numba makes millions of objects, and frees few
    for one in all_kernels():
        if one.function.__name__ in sys.argv[1:]:
            one.compile()
