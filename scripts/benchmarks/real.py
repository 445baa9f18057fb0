"""The real sets that have a reference, where docs/test-data.md puts them."""

from pathlib import Path

import click

from benchmarks.bench import Bench
from benchmarks.table import Row, Table, figures

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
SETS = {"bgal": "Extract/job009/particles.star", "apoferritin": "particles.star"}


def present() -> list[str]:
    return [name for name, star in SETS.items() if (DATA / name / star).exists()]


def files(name: str) -> tuple[Path, Path]:
    """A set's particles, and their reference."""
    return DATA / name / SETS[name], DATA / name / "reference.mrcs"


def run(bench: Bench) -> Table:
    rows: list[Row] = []
    for name in present():
        result = bench.run_real(*files(name))
        rows.append({"case": name, **figures(result), "estimated_snr_db": result.estimated_snr_db})
    if not rows:
        raise click.ClickException(f"There is no real set in {DATA}. See docs/test-data.md.")
    return Table("Real particles", "With `--ctf keep`, against projections of a known map.", rows)
