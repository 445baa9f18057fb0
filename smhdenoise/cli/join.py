"""`smhdenoise join`."""

from pathlib import Path
from typing import Any

import click

from smhdenoise.cli import options
from smhdenoise.settings import Settings


@click.command("join", cls=options.Sectioned, short_help="Join the STAR files of parts.")
@click.argument("sources", metavar="PART.star...", nargs=-1, required=True, type=options.PATH)
@options.output("joined.star", "The file to write.")
@options.named("overwrite", "quiet")
def command(sources: tuple[Path, ...], output: Path, **flags: Any) -> None:
    """Join the STAR files that `apply` wrote with one model.

    The parts of a job array are joined in the order of their numbers, and only if they are all the
    parts of one input, made with the same flags. Other files are joined in the order given, if no
    particle is in two of them. The stacks stay where they are, and the joined file names them.

    \b
    Examples:
      smhdenoise join parts/*/denoised.star -o parts/denoised.star
      smhdenoise join parts/*/denoised_poses.star -o parts/denoised_poses.star
    """
    from smhdenoise.jobs.join import join

    join(sources, output, Settings(**options.typed(flags)))
    click.echo(output)
