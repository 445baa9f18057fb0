"""Run experiments, save their figures and print their findings."""

import json
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import click

from experiments import (
    bases,
    convergence,
    curves,
    debiasing,
    density,
    images,
    likelihood,
    residual_noise,
    spectrum,
)
from experiments.outcome import Options, Outcome
from smhdenoise import InputError
from smhdenoise.formats.mrc.files import read_map

EXPERIMENTS: dict[str, Callable[[Options], Outcome]] = {
    "convergence": convergence.run,
    "spectrum": spectrum.run,
    "debiasing": debiasing.run,
    "density": density.run,
    "residual-noise": residual_noise.run,
    "images": images.run,
    "psnr-against-n": curves.against_n,
    "psnr-against-snr": curves.against_snr,
    "likelihood": likelihood.run,
    "bases": bases.run,
}
VERDICTS = {True: "yes", False: "no", None: ""}


@click.command()
@click.option("--quick", is_flag=True, help="Fewer points and trials: seconds, and less exact.")
@click.option(
    "--only", type=click.Choice(list(EXPERIMENTS)), multiple=True, help="Run this one. Repeatable."
)
@click.option(
    "--map",
    "map_path",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The 3-D map that the image experiments project. By default a phantom.",
)
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(min=1),
    help="Threads of the image experiments. By default all.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="reproduced",
    show_default=True,
    help="Directory for the figures, and for one JSON file of findings per experiment.",
)
def main(
    quick: bool,
    only: tuple[str, ...],
    map_path: Path | None,
    jobs: int | None,
    seed: int,
    output: Path,
) -> None:
    """Redraw the paper's figures, and print a table of our numbers beside its own.

    Example: scripts/reproduce --only spectrum -o figures
    """
    try:
        options = Options(quick, seed, (read_map(map_path)[0],) if map_path else (), jobs)
    except InputError as error:
        raise click.ClickException(str(error)) from error
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise click.ClickException(f"Cannot create {output}: {error.strerror}.") from error
    click.echo("| Experiment | Quantity | Paper | Measured | Holds |\n" + "| --- " * 5 + "|")
    for name in only or EXPERIMENTS:
        start = time.perf_counter()
        try:
            outcome = EXPERIMENTS[name](options)
        except InputError as error:
            raise click.ClickException(f"{name}: {error}") from error
        for stem, figure in outcome.figures.items():
            figure.savefig(output / f"{stem}.png", dpi=90)
        findings = json.dumps([asdict(finding) for finding in outcome.findings], indent=2)
        (output / f"{name}.json").write_text(findings + "\n")
        for f in outcome.findings:
            click.echo(
                f"| {name} | {f.quantity} | {f.paper} | {f.measured} | {VERDICTS[f.holds]} |"
            )
        click.echo(f"{name} took {time.perf_counter() - start:.0f} s", err=True)
