"""`smhdenoise reconstruct`."""

from pathlib import Path
from typing import Any

import click

from smhdenoise.cli import options


@click.command(
    "reconstruct",
    cls=options.Sectioned,
    short_help="Stage 4: write the denoised stack and its STAR file.",
)
@click.argument("source", type=options.PATH)
@options.output("denoised.mrcs", "The stack to write.")
@options.stage_flags("reconstruct")
def command(source: Path, output: Path, config: Path | None, **flags: Any) -> None:
    """Write the denoised stack, and a STAR file of the same name beside it.

    \b
    Examples:
      smhdenoise reconstruct filtered.h5 -o denoised.mrcs
      smhdenoise reconstruct filtered.h5 -o denoised.mrcs --ctf keep --float16
    """
    from smhdenoise.jobs.request import Request
    from smhdenoise.jobs.single import reconstruct

    reconstruct(source, output, Request(options.typed(flags), config))
    click.echo(output)
