"""`smhdenoise spca`."""

from pathlib import Path
from typing import Any

import click

from smhdenoise.cli import options


@click.command(
    "spca", cls=options.Sectioned, short_help="Stage 1: noise, CTF, centring and steerable PCA."
)
@options.inputs
@options.output("spca.h5", "The stage file to write.")
@options.stage_flags("spca")
def command(inputs: tuple[Path, ...], output: Path, config: Path | None, **flags: Any) -> None:
    """Estimate the noise, centre the particles, and expand them by steerable PCA.

    INPUT is one or more .mrcs or .mrc stacks, a .txt list of them, a .star file of RELION or
    cisTEM, or cryoSPARC .cs or .csg files. This is the only stage that reads the images.

    \b
    Examples:
      smhdenoise spca Extract/job012/particles.star -o spca.h5 --halves
      smhdenoise spca J42/particles.cs J42/passthrough_particles.cs -o spca.h5
    """
    from smhdenoise.jobs.request import Request
    from smhdenoise.jobs.single import spca

    spca(inputs, output, Request(options.typed(flags), config))
    click.echo(output)
