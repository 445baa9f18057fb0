"""`smhdenoise harmonics`."""

from pathlib import Path
from typing import Any

import click

from smhdenoise.cli import options


@click.command(
    "harmonics", cls=options.Sectioned, short_help="Stage 2: the steerable graph Laplacian."
)
@click.argument("source", type=options.PATH)
@options.output("harmonics.h5", "The stage file to write.")
@options.stage_flags("harmonics")
def command(source: Path, output: Path, config: Path | None, **flags: Any) -> None:
    """Build the debiased steerable graph Laplacian.

    With --cutoff or --count its eigenpairs are stored too. The seed is that of SOURCE unless given.

    \b
    Examples:
      smhdenoise harmonics spca.h5 -o harmonics.h5
      smhdenoise harmonics spca.h5 -o harmonics.h5 --neighbors all --angles 256 --count 50
    """
    from smhdenoise.jobs.request import Request
    from smhdenoise.jobs.single import transform

    transform("harmonics", source, output, Request(options.typed(flags), config))
    click.echo(output)
