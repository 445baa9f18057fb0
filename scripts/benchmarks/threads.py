"""One thread against all, and the serial share that follows from it."""

from benchmarks import cases
from benchmarks.bench import Bench
from benchmarks.table import Row, Table, compared
from smhdenoise.runtime.resources import default_jobs

CORES = 32


def run(bench: Bench) -> Table:
    case, most = cases.TINY if bench.quick else cases.FIELD, bench.jobs or default_jobs()
    one = bench.run(case, "--jobs=1")
    results = {1: one, most: bench.run(case)}
    rows: list[Row] = [{"threads": k, **compared(result, one)} for k, result in results.items()]
    note = f"{case}, with the volume."
    if most > 1:
        serial = (most * results[most].seconds / one.seconds - 1) / (most - 1)
        note += f" By Amdahl's law {serial:.0%} of it is serial, which allows {speed_up(serial)}."
    return Table("Threads", note, rows)


def speed_up(serial: float) -> str:
    """Amdahl's law for this serial share, in words."""
    return f"a speed-up of {CORES / (1 + (CORES - 1) * max(serial, 0)):.1f} on {CORES} cores"
