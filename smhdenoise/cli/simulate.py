"""`smhdenoise simulate`."""

from pathlib import Path
from typing import Any

import click

from smhdenoise.cli import options
from smhdenoise.settings import Settings
from smhdenoise.settings.conditions import CONDITIONS, Conditions


@click.command(
    "simulate", cls=options.Sectioned, short_help="Make a noisy stack and its ground truth."
)
@options.output("DIR", "The directory for the stacks.")
@click.option(
    "--map",
    "maps",
    multiple=True,
    type=options.PATH,
    metavar="MAP.mrc",
    help="A 3-D map to project instead of a phantom. Repeat it for a mixture.",
)
@options.flags(CONDITIONS.values())
@options.named("jobs", "memory", "overwrite", "quiet")
def command(output: Path, maps: tuple[Path, ...], **flags: Any) -> None:
    """Make a noisy stack and its ground truth, from a map or from a made-up molecule.

    DIR gets particles.mrcs, particles.star and clean.mrcs, which is the input without its noise.
    With --ctf it also gets projections.mrcs, without the CTF. The truth of a junk pick is blank.
    The STAR file holds each pick's true angles, its map as rlnClassNumber and smhTrueKind. With
    --second-state it has smhTrueState, with --repeats smhTrueOriginal, and with --filament
    rlnHelicalTubeID. A run starts its volume from those angles, so give it --no-poses for a fair
    test.

    \b
    Examples:
      smhdenoise simulate -o sim
      smhdenoise simulate -o sim --map ribosome.mrc -n 10000 --box 128 --snr 0.05
      smhdenoise simulate -o sim --ctf --colored --shift 0.03 --empty 0.1 --ice 0.02
      smhdenoise simulate -o sim --second-state 0.2 --preferred 0.7
      smhdenoise simulate -o sim --box 96 --fill 0.6 --neighbors 4 --aggregates 0.05
      smhdenoise simulate -o sim --ctf --specks 1 --micrographs 20 --mistake wrong-defocus
    """
    from smhdenoise.jobs.simulate import simulate

    values = options.typed(flags)
    conditions = Conditions(**{name: values.pop(name) for name in CONDITIONS if name in values})
    click.echo(simulate(output, maps, conditions, Settings(**values)))
