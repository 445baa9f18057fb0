"""Run benchmarks, print their tables and save them."""

import json
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path

import click

from benchmarks import (
    cluster,
    estimators,
    first,
    projection,
    quality,
    real,
    search,
    serial,
    sizes,
    threads,
)
from benchmarks.bench import Bench
from benchmarks.process import measure
from benchmarks.table import Table
from smhdenoise import __version__
from smhdenoise.kernels.warmup import compile_missing
from smhdenoise.runtime.resources import default_jobs, default_memory

BENCHMARKS: dict[str, Callable[[Bench], Table]] = {
    "quality": quality.run,
    "estimators": estimators.run,
    "scaling": sizes.SCALING.run,
    "real": real.run,
    "threads": threads.run,
    "serial": serial.run,
    "first": first.run,
    "large": sizes.LARGE.run,
    "search": search.run,
    "dask": cluster.run,
    "memory": sizes.MEMORY.run,
    "million": sizes.MILLION.run,
    "projection": projection.run,
}


@click.command()
@click.option(
    "--map",
    "map_path",
    type=click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path),
    help="The 3-D map to project. By default a phantom.",
)
@click.option(
    "--aspire",
    metavar="PYTHON",
    help="An interpreter that has ASPIRE, for the quality table. By default this one, if it has.",
)
@click.option(
    "--quick",
    is_flag=True,
    help="Tiny stacks and no volume: a test of the script, not a measurement.",
)
@click.option(
    "--only",
    type=click.Choice(list(BENCHMARKS)),
    multiple=True,
    help="Run this one. Repeatable. projection makes the runs of scaling, memory and million.",
)
@click.option(
    "-j", "--jobs", type=click.IntRange(min=1), help="Threads of smhdenoise. By default all."
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, resolve_path=True, path_type=Path),
    default="benchmark-output",
    show_default=True,
    help="Directory for a Markdown and a JSON file per benchmark. The stacks pass through it too, "
    "which takes tens of GB for memory and million.",
)
def main(
    map_path: Path | None,
    aspire: str | None,
    quick: bool,
    only: tuple[str, ...],
    jobs: int | None,
    seed: int,
    output: Path,
) -> None:
    """Measure the quality, time and memory of whole processes on simulated stacks.

    Example: scripts/benchmark --map ribosome.mrc --only quality --only scaling
    """
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise click.ClickException(f"Cannot create {output}: {error.strerror}.") from error
    setup = {
        "version": __version__,
        "map": map_path.name if map_path else "phantom",
        "quick": quick,
        "seed": seed,
        "jobs": jobs,
        "cpus": os.cpu_count(),
        "platform": platform.platform(),
    }
    failed = []
    compile_missing(default_jobs(), default_memory(), lambda text: click.echo(text, err=True))
    with tempfile.TemporaryDirectory(prefix="stacks-", dir=output) as work:
        peer = find_aspire(aspire, Path(work))
        bench = Bench(Path(work), output, quick, map_path, peer, jobs, seed)
        for name in only or [
            k for k in BENCHMARKS if k != "real" or (real.present() and not quick)
        ]:
            click.echo(f"{name}:", err=True)
            try:
                table = BENCHMARKS[name](bench)
            except click.ClickException as error:
                error.show()
                failed.append(name)
                bench.clear()
                continue
            record = json.dumps({**asdict(table), "setup": setup}, indent=2)
            (output / f"{name}.json").write_text(record + "\n")
            (output / f"{name}.md").write_text(table.markdown(), encoding="utf-8")
            click.echo(table.markdown())
    if failed:
        raise click.ClickException(f"Failed: {', '.join(failed)}.")


def find_aspire(named: str | None, directory: Path) -> Path | None:
    """The interpreter. Links are not followed, since that would leave its virtual environment."""
    if named is None:
        return Path(sys.executable) if find_spec("aspire") else None
    if (found := shutil.which(named)) is None:
        raise click.BadParameter(f"{named} is not a program.", param_hint="--aspire")
    python = Path(found).absolute()
    check = "import importlib.util as u; print(u.find_spec('aspire') is not None)"
    if measure([python, "-c", check], directory).output.strip() != "True":
        raise click.BadParameter(f"{named} does not have ASPIRE.", param_hint="--aspire")
    return python
