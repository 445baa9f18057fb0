"""`smhdenoise score`."""

import json
from pathlib import Path
from typing import Any

import click

from smhdenoise.cli import options
from smhdenoise.settings import Settings


@click.command("score", cls=options.Sectioned, short_help="Compare a stack with its ground truth.")
@click.argument("truth", type=options.PATH)
@click.argument("denoised", type=options.PATH)
@options.named("jobs", "quiet")
def command(truth: Path, denoised: Path, **flags: Any) -> None:
    """Compare a stack with its ground truth, and print one line of JSON.

    snr_db and psnr_db are taken inside the inscribed disc, over the images whose truth is not
    blank, with no gain or shift fitted. phantom is the energy drawn into the others, as a share of
    a particle's. frc is the Fourier ring correlation against cycles per pixel. A figure that is
    not finite is null.

    \b
    Example:
      smhdenoise score sim/clean.mrcs out/denoised.mrcs
    """
    from smhdenoise.jobs.score import score_files

    click.echo(json.dumps(score_files(truth, denoised, Settings(**options.typed(flags)))))
