"""`smhdenoise apply`."""

import re
from pathlib import Path
from typing import Any

import click

from smhdenoise.cli import options
from smhdenoise.settings.schema import APPLY_SETTINGS


class _Part(click.ParamType):
    name = "part"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[int, int]:
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", str(value))
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            self.fail(f"{value!r} is not a part. Write it like 3/16, counting from 1.", param, ctx)
        return int(match[1]), int(match[2])


@click.command("apply", cls=options.Sectioned, short_help="Denoise other picks by a fitted model.")
@click.argument("model", metavar="model.h5", type=options.PATH)
@options.inputs
@options.output("DIR", "The directory for the results.")
@click.option(
    "--part",
    type=_Part(),
    metavar="K/N",
    help="Do only the Kth of N parts of the rows, for a job array. Micrographs are kept whole.",
)
@click.option(
    "--freeze",
    is_flag=True,
    help="Denoise nothing. Check INPUT against the model, and write its present rows to "
    "DIR/input.star, for the parts of a job array to share.",
)
@options.config
@options.named(*APPLY_SETTINGS, "seed", "jobs", "memory", "scheduler", "overwrite", "quiet")
def command(
    model: Path,
    inputs: tuple[Path, ...],
    output: Path,
    part: tuple[int, int] | None,
    freeze: bool,
    config: Path | None,
    **flags: Any,
) -> None:
    """Denoise, score, pose and classify other picks of a specimen by the model of a run.

    The model is the model.h5 or the filtered.h5 of that run, and INPUT is as for `run`. Poses,
    modes, classes and views are in the model's terms. If INPUT has changed since the same command
    last ran, DIR follows it, and only the micrographs that changed are done.

    \b
    Examples:
      smhdenoise apply out/model.h5 Extract/job020/particles.star -o more
      while sleep 60; do smhdenoise apply out/model.h5 growing.star -o live; done
      smhdenoise apply out/model.h5 particles.star -o parts/03 --part 3/16
    """
    if freeze and part:
        raise click.UsageError("--freeze writes the input of all parts. Leave out --part.")
    from smhdenoise.jobs import apply as job
    from smhdenoise.jobs.request import Request

    arguments = model, inputs, output, Request(options.typed(flags), config)
    click.echo(job.freeze(*arguments) if freeze else job.apply(*arguments, part))
