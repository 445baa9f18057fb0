"""One command of smhdenoise under two py-spy recorders, neither of which pauses it."""

import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import click

from benchmarks.process import running

#: Samples a second, for each recorder.
RATE = 100
#: py-spy can attach only to an interpreter that is up. This one says when it is, and then waits.
GATED = "import runpy; print(flush=True); input(); runpy.run_module('smhdenoise', None, '__main__')"


@dataclass(frozen=True)
class Profile:
    """`text` is in py-spy's raw format. `dropped` counts the samples that it could not read."""

    text: str
    dropped: int


def require() -> None:
    if shutil.which("py-spy") is None:
        raise click.ClickException("This benchmark needs py-spy on the PATH: pip install py-spy")


def record(arguments: Sequence[object], every: Path, locked: Path) -> tuple[Profile, Profile]:
    """Write all samples to `every`, and those that hold the interpreter's lock to `locked`."""
    require()
    with ExitStack() as exits:
        command = [sys.executable, "-c", GATED, *arguments]
        child = exits.enter_context(running(command, Path.cwd(), subprocess.STDOUT))
        assert child.stdout is not None
        child.stdout.readline()
        first = _attach(child.pid, exits, f"--output={every}")
        second = _attach(child.pid, exits, f"--output={locked}", "--gil")
        said, _ = child.communicate("\n")
        if child.returncode:
            ending = f"smhdenoise ended with status {child.returncode}"
            raise click.ClickException(f"{ending}:\n{said[-2000:]}")
        return _collect(first, every), _collect(second, locked)


def _attach(pid: int, exits: ExitStack, *flags: str) -> subprocess.Popen[str]:
    """A recorder that has begun to sample. With `--idle` its samples measure wall time."""
    command = ["py-spy", "record", f"--pid={pid}", f"--rate={RATE}", "--format=raw", *flags]
    recorder = exits.enter_context(
        running([*command, "--nonblocking", "--idle"], Path.cwd(), subprocess.STDOUT)
    )
    assert recorder.stdout is not None
    said = ""
    for line in recorder.stdout:
        if "Sampling process" in line:
            return recorder
        said += line
    raise click.ClickException(f"py-spy could not attach, which may need root:\n{said[-2000:]}")


def _collect(recorder: subprocess.Popen[str], path: Path) -> Profile:
    assert recorder.stdout is not None
    said = recorder.stdout.read()
    if not (counts := re.search(r"Samples: \d+ Errors: (\d+)", said)):
        raise click.ClickException(f"py-spy wrote no profile:\n{said[-2000:]}")
    return Profile(path.read_text(encoding="utf-8"), int(counts[1]))
