"""`smhdenoise report`."""

from pathlib import Path
from typing import Any

import click

from smhdenoise.cli import options


@click.command("report", cls=options.Sectioned, short_help="Write one HTML page about a result.")
@click.argument("source", type=options.PATH)
@options.output("report.html", "The page to write.")
@options.config
@options.named("jobs", "memory", "overwrite", "quiet")
def command(source: Path, output: Path, config: Path | None, **flags: Any) -> None:
    """Write one self-contained page about the result in SOURCE, a file of the stage filter.

    \b
    Example:
      smhdenoise report filtered.h5 -o report.html
    """
    from smhdenoise.jobs.request import Request
    from smhdenoise.jobs.single import report

    report(source, output, Request(options.typed(flags), config))
    click.echo(output)
