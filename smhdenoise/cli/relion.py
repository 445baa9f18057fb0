"""`smhdenoise-relion`: the executable for RELION's External job."""

import signal
import threading
import time
from pathlib import Path
from typing import Any

import click

from smhdenoise._version import __version__
from smhdenoise.cli import options
from smhdenoise.cli.process import prepare_process, reporting_errors
from smhdenoise.errors import InputError
from smhdenoise.settings import OPTIONS, Settings
from smhdenoise.settings.kinds import Choice, Real, Switch
from smhdenoise.settings.options import Option
from smhdenoise.settings.schema import find_option, refuse_fitted_settings

ABORT_POLL_SECONDS = 0.5
#: The type of a node by its suffix: its number in RELION 3.1, and its label in RELION 4 and in 5.
NODE_TYPES = {
    ".star": (3, "ParticlesData.star.relion", "ParticleGroupMetadata.star.relion"),
    ".mrc": (6, "DensityMap.mrc.relion", "DensityMap.mrc.relion"),
}
OTHER_INPUTS = ("in_movies", "in_mics", "in_coords", "in_3dref", "in_mask")

_VERSION = Option("relion_version", "5", Choice("3", "4", "5"), (), "")
_MIN_SCORE = Option("min_score", None, Real("SCORE", 0, 1), (), "")


@click.command(
    "smhdenoise-relion",
    context_settings={"ignore_unknown_options": True, "max_content_width": 100},
)
@click.option("--o", "output", required=True, type=options.PATH, help="The job's directory.")
@click.argument("words", metavar="--in_parts FILE.star [--LABEL VALUE]...", nargs=-1)
@click.version_option(__version__, message="%(prog)s %(version)s")
def command(output: Path, words: tuple[str, ...]) -> None:
    """Run smhdenoise as RELION's External job.

    The first time, it fits a model to the particles. When the job is continued, it does only the
    micrographs that are new or have changed, by that model.

    A label is the name of any setting, or one of these:

    \b
      config          a YAML file of settings
      model           the model.h5 of another run, to use in place of a new fit
      min_score       also write kept.star, the raw particles that reach this score
      relion_version  3, 4 or 5 (the default), for the type of the output nodes

    \b
    Example, as RELION writes it:
      smhdenoise-relion --o External/job020/ --in_parts Extract/job012/particles.star \\
          --ctf keep --halves --j 8
    """

    def finish(outcome: str) -> None:
        (output / f"RELION_JOB_EXIT_{outcome}").touch()

    request = output / "RELION_JOB_ABORT_NOW"

    def stopped() -> None:
        finish("ABORTED" if request.exists() else "FAILURE")
        request.unlink(missing_ok=True)

    with reporting_errors():
        output.mkdir(parents=True, exist_ok=True)
        for old in output.glob("RELION_JOB_EXIT_*"):
            old.unlink()
        prepare_process(stopped)
        threading.Thread(target=_stop_on, args=[request], daemon=True).start()
        try:
            click.echo(_job(output, read_labels(words)))
        except Exception:
            finish("FAILURE")
            raise
        finish("SUCCESS")


def read_labels(words: tuple[str, ...]) -> dict[str, str]:
    """Each label with its value. RELION leaves out a value that is empty."""
    labels: dict[str, str] = {}
    label = None
    for word in words:
        if word.startswith("--") or word == "-j":
            name, _, value = word.lstrip("-").partition("=")
            label = name.replace("-", "_")
            labels[label] = value
        elif label is not None and not labels[label]:
            labels[label] = word
        else:
            raise InputError(f"{word!r} follows no label. Quote a value that holds spaces.")
    return labels


def _job(output: Path, labels: dict[str, str]) -> Path:
    from smhdenoise.jobs.apply import apply
    from smhdenoise.jobs.atomic import Outputs
    from smhdenoise.jobs.fit_once import fit_once
    from smhdenoise.jobs.request import Request
    from smhdenoise.jobs.select import select
    from smhdenoise.jobs.structure_files import poses_name, volume_name

    if not (particles := labels.pop("in_parts", "")):
        raise InputError("--in_parts is missing. Fill in `Input particles` on the Input tab.")
    if extra := [name for name in OTHER_INPUTS if labels.pop(name, "")]:
        raise InputError(f"smhdenoise has no use for --{extra[0]}. Clear it on the Input tab.")
    labels.pop("pipeline_control", None)
    config, model = labels.pop("config", ""), labels.pop("model", "")
    version = _VERSION.parse(labels.pop("relion_version", "").partition(".")[0] or "5")
    min_score = _MIN_SCORE.parse(labels.pop("min_score", "") or None)
    request = Request(_settings(labels), Path(config) if config else None)

    if model:
        refuse_fitted_settings(request.flags)
        stack = apply(Path(model), [Path(particles)], output, request)
    else:
        stack = fit_once([Path(particles)], output, request)
    nodes = [stack.with_suffix(".star")]
    if min_score is not None:
        nodes.append(output / "kept.star")
        select(nodes[0], nodes[1], min_score, "raw", Settings(overwrite=True))
    extras = (output / name(nodes[0].stem) for name in (poses_name, volume_name))
    nodes += filter(Path.exists, extras)
    name = "RELION_OUTPUT_NODES.star"
    with Outputs(output, [name]) as outputs, outputs.writing(name) as [path]:
        path.write_text(_node_table(nodes, version), "utf-8")
    return nodes[0]


def _settings(labels: dict[str, str]) -> dict[str, Any]:
    """A label without a value turns a switch on, and leaves any other setting alone."""
    values: dict[str, Any] = {}
    for label, value in labels.items():
        negated = OPTIONS.get(label[3:]) if label.startswith("no_") and not value else None
        option = negated or find_option("jobs" if label == "j" else label)
        if value:
            values[option.name] = option.parse(value)
        elif negated or isinstance(option.kind, Switch):
            values[option.name] = option.parse(not negated)
    return values


def _node_table(nodes: list[Path], version: str) -> str:
    """RELION 3.1 reads the type's number, and later versions its label."""
    rows = []
    for node in nodes:
        number, older, newer = NODE_TYPES[node.suffix]
        name = f'"{node}"' if " " in str(node) else str(node)
        rows.append(f"{name} {number} {newer if version == '5' else older}\n")
    return (
        "data_output_nodes\n\nloop_\n"
        "_rlnPipeLineNodeName #1\n_rlnPipeLineNodeType #2\n_rlnPipeLineNodeTypeLabel #3\n"
        + "".join(rows)
        + "\n"
    )


def _stop_on(request: Path) -> None:
    while not request.exists():
        time.sleep(ABORT_POLL_SECONDS)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
