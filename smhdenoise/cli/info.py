"""`smhdenoise info`."""

import json
from pathlib import Path
from typing import Any

import click

from smhdenoise.cli import options
from smhdenoise.settings import Settings


@click.command("info", cls=options.Sectioned, short_help="Describe an input or a stage file.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
@options.named("pixel_size", "datadir")
def command(files: tuple[Path, ...], as_json: bool, **flags: Any) -> None:
    """Show what an input or a stage file holds, and how it was made.

    Several files are read as one input, as run reads them. If run would refuse them, this shows
    what could be read, and then fails with the same message.

    \b
    Examples:
      smhdenoise info Extract/job012/particles.star
      smhdenoise info out/filtered.h5 --json
    """
    from smhdenoise.jobs.info import as_text, info

    facts = info(files, Settings(**options.typed(flags)))
    click.echo(json.dumps(facts, indent=2) if as_json else as_text(facts))
    if "error" in facts:
        raise click.ClickException(facts["error"])
