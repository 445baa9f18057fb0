"""Child processes: the wall time and peak resident memory of one, and those that run beside it."""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import click


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_bytes: int
    output: str


def measure(command: Sequence[object], directory: Path) -> Usage:
    """Run a command in `directory`. A failure is reported with the end of its standard error."""
    words = [str(word) for word in command]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        try:
            child = subprocess.Popen(words, stdout=output, stderr=errors, cwd=directory)
        except OSError as error:
            raise click.ClickException(f"Cannot start {words[0]}: {error.strerror}.") from error
        try:
            _, status, usage = os.wait4(child.pid, 0)
        except BaseException:
            child.kill()
            child.wait()
            raise
        seconds = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if child.returncode:
            ending = f"{shlex.join(words)} ended with status {child.returncode}"
            raise click.ClickException(f"{ending}:\n{errors.read()[-2000:]}")
        unit = 1 if sys.platform == "darwin" else 1024
        return Usage(seconds, usage.ru_maxrss * unit, output.read())


@contextmanager
def running(
    command: Sequence[object], directory: Path, errors: IO[str] | int
) -> Iterator[subprocess.Popen[str]]:
    """A child with pipes for its input and output. Leaving the context kills it."""
    words, pipe = [str(word) for word in command], subprocess.PIPE
    with subprocess.Popen(
        words, stdin=pipe, stdout=pipe, stderr=errors, cwd=directory, text=True
    ) as child:
        try:
            yield child
        finally:
            child.kill()
