"""`smhdenoise select`."""

import math
from pathlib import Path
from typing import Any, Literal

import click

from smhdenoise.cli import options
from smhdenoise.settings import Settings


class _Range(click.ParamType):
    """LOW:HIGH, of which one end may be left out."""

    name = "range"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, float]:
        ends = [end.strip() for end in str(value).replace("\N{MINUS SIGN}", "-").split(":")]
        try:
            first, last = ends
            low, high = float(first or -math.inf), float(last or math.inf)
        except ValueError:
            low = high = math.nan
        if not any(ends) or math.isnan(low) or math.isnan(high):
            self.fail(f"{value!r} is not a range. Write it like 1.5: or :-1 or -1:1.", param, ctx)
        if low > high:
            self.fail(f"{value!r} runs downward. Give the lower end first.", param, ctx)
        return low, high


def _numbers(flag: str, name: str, kept: str) -> Any:
    """An option that keeps the rows of any of the given numbers."""
    text = f"Keep only {kept}. Repeat it to keep several."
    return click.option(
        flag, name, type=click.IntRange(min=1), multiple=True, metavar="N", help=text
    )


@click.command(
    "select", cls=options.Sectioned, short_help="Keep particles by score, mode, class or view."
)
@click.argument("source", type=options.PATH)
@options.output("kept.star", "The file to write: .star, or .cs if the run read .cs files.")
@click.option(
    "--min-score",
    type=float,
    default=0.5,
    show_default=True,
    metavar="SCORE",
    help="The lowest rlnParticleFigureOfMerit to keep.",
)
@click.option(
    "--mode",
    "modes",
    type=(click.IntRange(min=1), _Range()),
    multiple=True,
    metavar="N LOW:HIGH",
    help="Keep only this range of smhModeN, in standard deviations. Either end may be left out. "
    "Repeat it, and a row must lie in every range.",
)
@_numbers("--class", "classes", "molecule N, whose map is volume N")
@_numbers("--state", "states", "the discrete state N of the first molecule")
@_numbers("--view", "views", "the picks of image N in denoised_views.mrcs")
@click.option(
    "--repeats/--no-repeats",
    default=True,
    show_default=True,
    help="Keep the rows that share the noise of another row, or only one row of each such group.",
)
@click.option(
    "--images",
    type=click.Choice(["raw", "denoised"]),
    default="raw",
    show_default=True,
    help="The images that the rows point at.",
)
@click.option(
    "--original",
    "originals",
    type=options.PATH,
    multiple=True,
    metavar="FILE",
    help="For a .cs output: a .cs or .csg file of the run's input, if those have moved. Repeat it "
    "for each.",
)
@options.named("overwrite", "quiet")
def command(
    source: Path,
    output: Path,
    min_score: float,
    modes: tuple[tuple[int, tuple[float, float]], ...],
    classes: tuple[int, ...],
    states: tuple[int, ...],
    views: tuple[int, ...],
    repeats: bool,
    images: Literal["raw", "denoised"],
    originals: tuple[Path, ...],
    **flags: Any,
) -> None:
    """Keep the rows of SOURCE whose score reaches a threshold, and that meet all other conditions.

    SOURCE is a denoised.star, or a denoised_poses.star to keep the poses that were found. The
    report shows the particles on either side of any threshold, and the two ends of each mode.

    A .cs output holds the kept rows of the run's own .cs files, with all their fields.

    \b
    Examples:
      smhdenoise select out/denoised.star -o kept.star
      smhdenoise select out/denoised.star -o kept.star --min-score 0.8 --images denoised
      smhdenoise select out/denoised.star -o kept.cs
      smhdenoise select out/denoised.star -o once.star --no-repeats
      smhdenoise select out/denoised_poses.star -o minor.star --mode 1 1.5:
      smhdenoise select out/denoised.star -o core.star --mode 1 -1:1 --mode 2 :0.5
      smhdenoise select out/denoised_poses.star -o second.star --class 2
      smhdenoise select out/denoised.star -o side.star --view 3 --view 7
    """
    from smhdenoise.jobs.select import select

    ranges = [(number, low, high) for number, (low, high) in modes]
    kinds = {"class": classes, "state": states, "view": views}
    settings = Settings(**options.typed(flags))
    select(source, output, min_score, images, settings, ranges, repeats, originals, kinds)
    click.echo(output)
