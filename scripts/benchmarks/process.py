"""The wall time and peak resident memory of one child process."""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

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
