"""Compiling all kernels before the first run needs them, in several processes at once.

Numba is mostly Python, so threads would take turns. If this fails, nothing is lost: each kernel is
then compiled when it is first called.
"""

import gc
import os
import pkgutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib import import_module
from typing import Any

from smhdenoise.compiled import jit, machine_code

#: Each takes about 200 MB.
MOST_PROCESSES = 4


def missing() -> list[Callable[..., Any]]:
    """The kernels that have no machine code yet, the longest first."""
    for module in pkgutil.iter_modules([str(machine_code.HERE)]):
        if module.name != "lowering":
            import_module(f"{__package__}.{module.name}")
    absent = [function for function in jit.KERNELS if not machine_code.is_kept(function)]
    return sorted(absent, key=lambda function: (-len(function.__code__.co_code), function.__name__))


def compile_missing(jobs: int, note: Callable[[str], None]) -> None:
    if not (names := [function.__name__ for function in missing()]):
        return
    if not machine_code.can_keep():
        note(
            "Compiling in each run, since no cache can be written. Set NUMBA_CACHE_DIR to a folder."
        )
        return
    note("Compiling, which is done only once")
    count, root = min(jobs, MOST_PROCESSES, len(names)), str(machine_code.HERE.parents[1])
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
    for one in missing():
        if one.__name__ in sys.argv[1:]:
            machine_code.object_code(one)
    os._exit(0)
