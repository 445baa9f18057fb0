"""A STAR or `.cs` file of the particles that are chosen by score, mode, class or view."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

from smhdenoise.errors import InputError
from smhdenoise.formats.cryosparc import originals as cryosparc
from smhdenoise.formats.outputs import selection
from smhdenoise.formats.star.relion import read_relion
from smhdenoise.jobs.workspace import Workspace, require_suffix, workspace
from smhdenoise.settings import Settings


def select(
    source: Path,
    output: Path,
    min_score: float,
    images: Literal["raw", "denoised"],
    settings: Settings,
    modes: Sequence[selection.ModeRange] = (),
    repeats: bool = True,
    originals: Sequence[Path] = (),
    kinds: Mapping[str, Sequence[int]] | None = None,
) -> None:
    """originals : for a `.cs` output, the run's input files, in place of those that it recorded."""
    require_suffix(output, ".star", ".cs")
    as_records = output.suffix == ".cs"
    if as_records and images == "denoised":
        raise InputError(
            f"{output} would hold the original rows, which name the raw images. For the denoised "
            "ones, give the output the extension .star."
        )
    if originals and not as_records:
        raise InputError(f"--original is for a .cs output, and {output} is none. Leave it out.")
    if math.isnan(min_score):
        raise InputError("The threshold is not a number. Scores lie between 0 and 1.")
    with workspace(output.parent, [output.name], settings) as space:
        space.admit([source, *originals])
        with space.outputs.writing(output.name) as [path]:
            star = space.outputs.temporary("kept.star") if as_records else path
            kept, total = selection.select(
                source,
                star,
                final=output,
                min_score=min_score,
                images=images,
                modes=modes,
                repeats=repeats,
                kinds=kinds,
            )
            if as_records:
                _write_records(path, source, star, originals, space)
        space.runtime.note(f"Kept {kept:,} of {total:,} particles, as {images} images.")


def _write_records(
    path: Path, source: Path, kept: Path, originals: Sequence[Path], space: Workspace
) -> None:
    """The original rows of the particles in the STAR file `kept`, a selection from `source`."""
    dataset = read_relion(source)
    cryosparc.uids_of(dataset)  # so that a fault is reported with its row in `source`
    sets = cryosparc.read_originals(originals or cryosparc.find_sources(dataset))
    files = [file for records in sets for file in records.paths]
    space.admit(files)
    space.runtime.note(f"The rows are those of {', '.join(map(str, dict.fromkeys(files)))}.")
    for warning in cryosparc.write_rows(path, sets, cryosparc.uids_of(read_relion(kept))):
        space.runtime.warn(warning)
