"""The first run after installing, in which Numba compiles, against the second."""

import tempfile
from pathlib import Path

from benchmarks import cases
from benchmarks.bench import Bench, Result
from benchmarks.table import Row, Table, figures


def run(bench: Bench) -> Table:
    case = cases.TINY_FIELD if bench.quick else cases.FIELD
    with tempfile.TemporaryDirectory(dir=bench.work) as cache:
        first, first_compiled = _run(bench, case, Path(cache))
        second, second_compiled = _run(bench, case, Path(cache))
    extra = first.seconds - second.seconds
    rows: list[Row] = [
        {
            "method": "first run",
            **figures(first),
            "extra_seconds": extra,
            "compiled": first_compiled,
        },
        {"method": "second run", **figures(second), "compiled": second_compiled},
    ]
    note = f"{case}, with the volume. Both runs have the same `NUMBA_CACHE_DIR`, empty at first."
    return Table("The first run", note, rows)


def _run(bench: Bench, case: cases.Case, cache: Path) -> tuple[Result, int]:
    """A run, and how many compiled functions it adds to `cache`."""
    before = set(cache.rglob("*.nbc"))
    result = bench.run_afresh(case, prefix=("env", f"NUMBA_CACHE_DIR={cache}"))
    return result, len(set(cache.rglob("*.nbc")) - before)
