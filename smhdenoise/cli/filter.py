"""`smhdenoise filter`."""

from pathlib import Path
from typing import Any

import click

from smhdenoise.cli import options


@click.command(
    "filter", cls=options.Sectioned, short_help="Stage 3: filter the coefficients on the graph."
)
@click.argument("source", type=options.PATH)
@options.output("filtered.h5", "The stage file to write.")
@options.stage_flags("filter")
def command(source: Path, output: Path, config: Path | None, **flags: Any) -> None:
    """Filter the coefficients on the graph, and blend in the volume behind the views.

    Eigenpairs that SOURCE lacks are computed. The seed, --tune, --cutoff and the options of the
    volume are those of SOURCE unless given.

    \b
    Examples:
      smhdenoise filter harmonics.h5 -o filtered.h5
      smhdenoise filter harmonics.h5 -o filtered.h5 --method truncate --cutoff 0.8
    """
    from smhdenoise.jobs.request import Request
    from smhdenoise.jobs.single import transform

    transform("filter", source, output, Request(options.typed(flags), config))
    click.echo(output)
