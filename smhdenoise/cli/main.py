"""The `smhdenoise` program."""

from typing import Any

import click

from smhdenoise._version import __version__
from smhdenoise.cli import (
    apply,
    completion,
    filter,
    harmonics,
    info,
    join,
    reconstruct,
    report,
    run,
    score,
    select,
    simulate,
    spca,
)
from smhdenoise.cli.process import prepare_process, reporting_errors

_DENOISING = (run, spca, harmonics, filter, reconstruct, report, apply)
_TOOLS = (select, join, simulate, score, info, completion)


class Program(click.Group):
    """Lists its commands in the order of use, and turns their failures into one message."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        with reporting_errors():
            return super().invoke(ctx)


@click.group(
    "smhdenoise",
    cls=Program,
    commands=[module.command for module in (*_DENOISING, *_TOOLS)],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def program() -> None:
    """Denoise cryo-EM particle stacks with the steerable graph Laplacian.

    \b
    Examples:
      smhdenoise run Extract/job012/particles.star -o out
      smhdenoise run --help
    """


def main() -> None:
    prepare_process()
    program(prog_name="smhdenoise")
