"""`smhdenoise select`."""

from pathlib import Path
from typing import Any, Literal

import click

from smhdenoise.cli import options
from smhdenoise.settings import Settings


@click.command("select", cls=options.Sectioned, short_help="Keep the particles above a score.")
@click.argument("source", type=options.PATH)
@options.output("kept.star", "The STAR file to write.")
@click.option(
    "--min-score",
    type=float,
    default=0.5,
    show_default=True,
    metavar="SCORE",
    help="The lowest rlnParticleFigureOfMerit to keep.",
)
@click.option(
    "--images",
    type=click.Choice(["raw", "denoised"]),
    default="raw",
    show_default=True,
    help="The images that the rows point at.",
)
@options.named("overwrite", "quiet")
def command(
    source: Path, output: Path, min_score: float, images: Literal["raw", "denoised"], **flags: Any
) -> None:
    """Keep the rows of SOURCE, a denoised.star, whose score reaches a threshold.

    The report shows the particles on either side of any threshold.

    \b
    Examples:
      smhdenoise select out/denoised.star -o kept.star
      smhdenoise select out/denoised.star -o kept.star --min-score 0.8 --images denoised
    """
    from smhdenoise.jobs.select import select

    select(source, output, min_score, images, Settings(**options.typed(flags)))
    click.echo(output)
