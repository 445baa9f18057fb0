"""`smhdenoise reconstruct`."""

from pathlib import Path
from typing import Any

import click

from smhdenoise.cli import options


@click.command(
    "reconstruct",
    cls=options.Sectioned,
    short_help="Stage 4: write the denoised stack, the volume and the poses.",
)
@click.argument("source", type=options.PATH)
@options.output("denoised.mrcs", "The stack to write.")
@options.stage_flags("reconstruct")
def command(source: Path, output: Path, config: Path | None, **flags: Any) -> None:
    """Write the denoised stack, and a STAR file of the same name beside it.

    Where a volume was found, -o NAME.mrcs also gives NAME_volume.mrc, NAME_mode1.mrc and so on,
    NAME_half1.mrc and NAME_half2.mrc if the halves were kept apart, and NAME_poses.star. These
    describe the raw images, whatever the options. --overwrite removes any that no longer apply.

    \b
    Examples:
      smhdenoise reconstruct filtered.h5 -o denoised.mrcs
      smhdenoise reconstruct filtered.h5 -o denoised.mrcs --ctf keep --float16
    """
    from smhdenoise.jobs.request import Request
    from smhdenoise.jobs.single import reconstruct

    reconstruct(source, output, Request(options.typed(flags), config))
    click.echo(output)
