"""Time, memory and disk for millions of particles, from the measured slopes."""

from benchmarks.bench import Bench
from benchmarks.sizes import MEMORY, MILLION, SCALING
from benchmarks.table import GB, Row, Table

TARGETS = (1_000_000, 10_000_000)
NOTE = (
    "Each figure continues the line through the two largest runs of its box. A slope of memory "
    "taken below `--graph-size` overstates the need, because a graph grows no further. Runs under "
    "a memory budget give no such slope. With the volume, the slope of time is rough: how many "
    "rounds a volume takes varies, and most are on a sample that stops growing. The output leaves "
    "out the input and temporary files."
)


def run(bench: Bench) -> Table:
    rows: list[Row] = []
    for series in (MILLION, SCALING, MEMORY):
        *_, (small, low), (large, high) = series.measure(bench).items()
        for n in TARGETS:
            steps = (n - large.n) / (large.n - small.n)
            memory = extended(low.peak_bytes, high.peak_bytes, steps) / GB
            rows.append(
                {
                    "case": series.conditions,
                    "n": n,
                    "box": large.box,
                    "minutes": extended(low.seconds, high.seconds, steps) / 60,
                    "memory_gb": None if series.budget else memory,
                    "disk_gb": extended(low.disk_bytes, high.disk_bytes, steps) / GB,
                    "fitted_on": f"{small.n:,} to {large.n:,} images",
                }
            )
    return Table("Projection", NOTE, rows)


def extended(low: float, high: float, steps: float) -> float:
    """`high`, after so many more steps like that from `low`. A step down is noise, and counts 0."""
    return high + steps * max(high - low, 0)
