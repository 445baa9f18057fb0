"""`smhdenoise run`."""

from pathlib import Path
from typing import Any

import click

from smhdenoise.cli import options


@click.command(
    "run", cls=options.Sectioned, short_help="Denoise particles: all stages and the report."
)
@options.inputs
@options.output("DIR", "The directory for the results.")
@options.stage_flags(None)
def command(inputs: tuple[Path, ...], output: Path, config: Path | None, **flags: Any) -> None:
    """Denoise particles: the four stages and the report.

    INPUT is one or more .mrcs or .mrc stacks, a .star file, or cryoSPARC .cs or .csg files. The
    same command again goes on from the last stage that finished. With --overwrite, only the
    stages that a change affects run again.

    Where one volume explains the images, DIR also gets its map, its modes of variation and the
    poses of the raw images.

    \b
    Examples:
      smhdenoise run Extract/job012/particles.star -o out
      smhdenoise run Extract/job012/particles.star -o out --ctf keep --overwrite
      smhdenoise run Extract/job012/particles.star -o for_aspire --names folder
      smhdenoise run a.mrcs b.mrcs -o out --pixel-size 1.06 -j 16 --memory 32G
    """
    from smhdenoise.jobs.request import Request
    from smhdenoise.jobs.run import run

    click.echo(run(inputs, output, Request(options.typed(flags), config)))
