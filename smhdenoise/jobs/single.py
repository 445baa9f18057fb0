"""One stage at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import h5py

from smhdenoise.errors import InputError
from smhdenoise.formats import stagefile
from smhdenoise.formats.stagefile import StageHeader
from smhdenoise.jobs import fingerprint, steps, structure_files
from smhdenoise.jobs.request import Request
from smhdenoise.jobs.workspace import Workspace, require_suffix, workspace

#: The stage whose file each command reads.
SOURCES = {"harmonics": "spca", "filter": "harmonics", "reconstruct": "filter", "report": "filter"}


def spca(inputs: Sequence[Path], output: Path, request: Request) -> None:
    require_suffix(output, ".h5", ".hdf5")
    with workspace(output.parent, [output.name], request.settings()) as space:
        space.admit([*inputs, *request.files])
        for warning in request.warnings():
            space.runtime.warn(warning)
        particles = steps.open_inputs(inputs, space)
        space.outputs.protect(particles.files)
        with space.outputs.writing(output.name) as [path]:
            steps.write_spca(particles, fingerprint.of_inputs(particles.files), path, space)


def transform(stage: str, source: Path, output: Path, request: Request) -> None:
    """The stage harmonics or filter."""
    require_suffix(output, ".h5", ".hdf5")
    with (
        _continuing(stage, source, [output], request) as (file, header, space),
        space.outputs.writing(output.name) as [path],
    ):
        steps.write_next(stage, file, header, path, space)


def reconstruct(source: Path, output: Path, request: Request) -> None:
    require_suffix(output, ".mrcs", ".mrc")
    table = output.with_suffix(".star")
    extras = structure_files.possible_names(output.stem)
    outputs = [output, table, *map(output.with_name, extras)]
    with (
        _continuing("reconstruct", source, outputs, request) as (file, _, space),
        space.outputs.writing(output.name, table.name, optional=extras) as [stack, star],
    ):
        steps.write_images(file, stack, star, output, space)


def report(source: Path, output: Path, request: Request) -> None:
    require_suffix(output, ".html", ".htm")
    with (
        _continuing("report", source, [output], request) as (file, _, space),
        space.outputs.writing(output.name) as [path],
    ):
        steps.write_report(lambda: steps.report_page(file), path, space)


@contextmanager
def _continuing(
    stage: str, source: Path, outputs: list[Path], request: Request
) -> Iterator[tuple[h5py.File, StageHeader, Workspace]]:
    """The checked file of the stage before, and a workspace with the settings that it hands on."""
    with stagefile.read(source) as (file, header):
        if header.stage != SOURCES[stage]:
            raise InputError(
                f"{source} comes from the stage {header.stage}, but {stage} continues from "
                f"{SOURCES[stage]}. Give the file that `smhdenoise {SOURCES[stage]}` wrote."
            )
        settings, late = request.continuing(stage, header.inherited())
        with workspace(outputs[0].parent, [path.name for path in outputs], settings) as space:
            space.admit([source, *request.files, *map(Path, header.inputs)])
            for warning in request.warnings():
                space.runtime.warn(warning)
            if late:
                space.runtime.warn(
                    f"{source} was made with other values of {', '.join(late)}, and those stand. "
                    "To change them, run the earlier stages again."
                )
            yield file, header, space
