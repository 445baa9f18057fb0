"""The share of a run that more threads cannot shorten, from samples of a run on one thread."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click

from benchmarks import cases, samples, spy
from benchmarks.bench import Bench
from benchmarks.table import Row, Table
from benchmarks.threads import speed_up

CASE = replace(cases.FIELD, n=200_000, box=64)
METHOD = (
    "All shares are of the whole run's wall time on one thread, waiting for files included. One "
    "py-spy recorder takes all samples, and another those under the interpreter's lock. They "
    "sample at different moments, so small shares are noisy. Neither pauses the run, so they drop "
    "or misread a stack that changes while it is read. That is likeliest under the lock, and "
    "makes the serial share too low. Memory bandwidth and uneven blocks are not counted."
)


def run(bench: Bench) -> Table:
    spy.require()
    case = cases.TINY_FIELD if bench.quick else CASE
    arguments = [bench.source(case), "-o", bench.work / "out", *bench.flags()]
    click.echo(f"  run {case} under py-spy", err=True)
    table = measure(arguments, bench.output)
    bench.clear()
    return replace(table, note=f"{case}. {table.note}")


def measure(arguments: Sequence[object], directory: Path) -> Table:
    """Profile `smhdenoise run` with these arguments. The raw profiles stay in `directory`."""
    paths = directory / "serial-all.txt", directory / "serial-gil.txt"
    return shares(*spy.record(["run", *arguments, "--jobs=1", "-q"], *paths))


def shares(every: spy.Profile, locked: spy.Profile) -> Table:
    """Both profiles must be of the same run, at the same rate."""
    seen, held = samples.count(every.text), samples.count(locked.text)
    if not (total := seen.total()):
        raise click.ClickException("py-spy took no samples.")
    parts = {
        # By chance, the second recorder can have more samples of a short stage than the first.
        stage: (seen[stage, False], seen[stage, True], min(held[stage, True], seen[stage, True]))
        for stage in (samples.OTHER, *samples.STAGES.values())
    }
    outside, inside, lock = map(sum, zip(*parts.values(), strict=True))
    parts["total"] = outside, inside, lock
    note = (
        f"Amdahl's law allows {speed_up((outside + lock) / total)}. {METHOD} The first recorder "
        f"kept {total:,} samples and dropped {every.dropped:,}, and the second kept "
        f"{held.total():,} and dropped {locked.dropped:,}."
    )
    return Table("Serial share", note, [_row(name, *part, total) for name, part in parts.items()])


def _row(stage: str, outside: int, inside: int, lock: int, total: int) -> Row:
    return {
        "stage": stage,
        "share": (outside + inside) / total,
        "unmapped": outside / total,
        "locked": lock / total,
        "serial": (outside + lock) / total,
    }
