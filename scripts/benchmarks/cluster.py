"""Two Dask workers on the loopback address against the local run."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import click

from benchmarks import cases
from benchmarks.bench import Bench
from benchmarks.table import Row, Table, compared

DRIVER = Path(__file__).resolve().with_name("cluster_driver.py")


def run(bench: Bench) -> Table:
    if find_spec("distributed") is None:
        raise click.ClickException("This benchmark needs Dask: pip install '.[cluster]'")
    case = cases.TINY if bench.quick else cases.FIELD
    results = {"local": bench.run(case)}
    with two_workers(bench.work) as address:
        results["two workers"] = bench.run(case, f"--scheduler={address}")
    rows: list[Row] = [
        {"method": name, **compared(result, results["local"])} for name, result in results.items()
    ]
    note = f"{case}. Each worker has one thread. Memory is that of the main process alone."
    return Table("Dask", note, rows)


@contextmanager
def two_workers(directory: Path) -> Iterator[str]:
    """The scheduler's address. Leaving the context closes the driver's input, which ends it."""
    log = directory / "dask.log"
    with (
        log.open("w") as errors,
        subprocess.Popen(
            [sys.executable, DRIVER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            cwd=directory,
            text=True,
        ) as driver,
    ):
        assert driver.stdout is not None
        if not (address := driver.stdout.readline().strip()):
            raise click.ClickException(f"Dask did not start:\n{log.read_text()[-2000:]}")
        yield address
