"""A STAR file of the particles that score well, or lie in a range of a mode."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from smhdenoise.errors import InputError
from smhdenoise.formats.outputs import selection
from smhdenoise.jobs.workspace import require_suffix, workspace
from smhdenoise.settings import Settings


def select(
    source: Path,
    output: Path,
    min_score: float,
    images: Literal["raw", "denoised"],
    settings: Settings,
    modes: Sequence[selection.ModeRange] = (),
    repeats: bool = True,
) -> None:
    require_suffix(output, ".star")
    if math.isnan(min_score):
        raise InputError("The threshold is not a number. Scores lie between 0 and 1.")
    with workspace(output.parent, [output.name], settings) as space:
        space.admit([source])
        with space.outputs.writing(output.name) as [path]:
            kept, total = selection.select(
                source,
                path,
                final=output,
                min_score=min_score,
                images=images,
                modes=modes,
                repeats=repeats,
            )
        space.runtime.note(f"Kept {kept:,} of {total:,} particles, as {images} images.")
