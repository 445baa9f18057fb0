"""The columns that the written STAR files share, and that `selection` reads back."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote_to_bytes

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.formats.star.history import replace_column
from smhdenoise.formats.star.relion import ANGLE_LABELS, PHASE_FLIPPED
from smhdenoise.formats.star.table import Column, Table, row_count
from smhdenoise.formats.star.writer import needs_quotes

SCORE = "rlnParticleFigureOfMerit"
#: Why a pick scores below 0.5, in one word.
REASON = "smhReason"
#: The row of the run's input, counted from 1, whose noise a row shares; 0 for none.
REPEAT_OF = "smhRepeatOf"
#: Each counts from 1, and is 0 for none: a row's class average, its molecule and its state.
VIEW, CLASS, STATE = "smhView", "rlnClassNumber", "smhState"
#: In the optics table: 1 if the run told molecules apart. If not, any CLASS is the input's own.
CLASSIFIED = "smhClassified"
#: In the optics table: the fingerprint of the model that was applied, if one was.
MODEL = "smhModel"
#: In the optics table: the flags with which it was applied, as name=value with commas between.
FLAGS = "smhFlags"
#: In the optics table of a part: its K/N, its number of rows, and a digest of the whole input.
PART, PART_ROWS, WHOLE = PART_MARKS = "smhPart", "smhPartRows", "smhWholeInput"
RAW_NAME = "rlnImageOriginalName"
#: In the optics table: the folder that the raw image names start from.
RAW_ROOT = "smhRawDirectory"
#: In the optics table: the setting `names`, which a selection from the file follows.
NAME_STYLE = "smhNameStyle"
#: In the optics table: the labels that were replaced to describe the denoised images, or
#: NOTHING_REPLACED in a file that names the raw ones.
REPLACED, NOTHING_REPLACED = "smhReplacedColumns", b"none"

ORIGINS = ("rlnOriginX", "rlnOriginY", "rlnOriginXAngst", "rlnOriginYAngst")
POSES = (
    *ANGLE_LABELS, "rlnAngleRotPrior", "rlnAngleTiltPrior", "rlnAnglePsiPrior",
    "rlnOriginXPrior", "rlnOriginYPrior", "rlnOriginXPriorAngst", "rlnOriginYPriorAngst",
)  # fmt: skip


def mode_label(number: int) -> str:
    """The column of the coordinates along a mode, counted from 1."""
    return f"smhMode{number}"


def mode_labels(particles: Table) -> list[str]:
    return [label for label in particles if re.fullmatch("smhMode[0-9]+", label)]


@dataclass(frozen=True)
class Findings:
    """What holds for each of n particles, whichever image of it is named.

    scores : (n,) in 0..1. reasons : (n,) words.
    originals : (n,) the row that stands for each, counted from 0: itself, unless it is a repeat.
    coordinates : (n, modes) along the modes of variation.
    views, classes, states : (n,) as in their columns; None where the run found none.
    marks : the values of MODEL, FLAGS and any PART_MARKS, if a model was applied.
    """

    scores: Array
    reasons: Array
    originals: Array
    coordinates: Array | None = None
    views: Array | None = None
    classes: Array | None = None
    states: Array | None = None
    marks: Mapping[str, str] = field(default_factory=dict)


def add_findings(tables: Metadata, found: Findings, phase_flipped: bool) -> None:
    """An earlier run's modes, views and states are all set aside.

    phase_flipped : the raw images were phase-flipped.
    """
    optics, particles = tables.optics, tables.particles
    scores, coordinates = found.scores, found.coordinates
    if len(scores) != row_count(particles):
        raise ValueError(f"{len(scores)} scores for {row_count(particles)} particles")
    if phase_flipped:
        replace_column(particles, PHASE_FLIPPED, None)
        replace_column(optics, PHASE_FLIPPED, Column.constant(b"1", row_count(optics)))
    replace_column(particles, SCORE, Column.from_array(np.asarray(scores, np.float32)))
    replace_column(particles, REASON, Column.from_array(found.reasons))
    repeated = found.originals != np.arange(len(scores))
    replace_column(particles, REPEAT_OF, Column.from_array((found.originals + 1) * repeated))
    modes = {
        mode_label(number): Column.from_array(values)
        for number, values in enumerate(() if coordinates is None else coordinates.T, 1)
    }
    for label in dict.fromkeys([*modes, *mode_labels(particles)]):
        replace_column(particles, label, modes.get(label))
    for label, numbers in {VIEW: found.views, STATE: found.states}.items():
        given = numbers is not None and (numbers.any() or (label == STATE and MODEL in found.marks))
        replace_column(particles, label, Column.from_array(np.asarray(numbers)) if given else None)
    if found.classes is not None:
        replace_column(optics, CLASS, None)
        replace_column(particles, CLASS, Column.from_array(found.classes))
    flag = None if found.classes is None else Column.constant(b"1", row_count(optics))
    replace_column(optics, CLASSIFIED, flag)
    for label in (MODEL, FLAGS, *PART_MARKS):
        text = found.marks.get(label)
        mark = Column.constant(text.encode(), row_count(optics)) if text else None
        replace_column(optics, label, mark)


def without_part_marks(optics: Table) -> Table:
    """For a file that is no longer one whole part."""
    return {label: column for label, column in optics.items() if label not in PART_MARKS}


def add_notes(tables: Metadata, replaced: Sequence[str], style: str) -> None:
    """Enter what `selection` needs to go back to the raw images."""
    notes = {
        REPLACED: ",".join(replaced).encode() or NOTHING_REPLACED,
        RAW_ROOT: folder_text(tables.root),
        NAME_STYLE: style.encode(),
    }
    for label, note in notes.items():
        replace_column(tables.optics, label, Column.constant(note, row_count(tables.optics)))


def folder_text(folder: Path) -> bytes:
    """An absolute path as one value without quotes, which cryoDRGN does not know: the path itself,
    or else its `file://` address."""
    path = os.fsencode(folder)
    return folder.as_uri().encode() if needs_quotes(path) else path


def folder_of(text: bytes) -> Path:
    """The inverse of `folder_text`."""
    encoded = text.startswith(b"file://")
    return Path(os.fsdecode(unquote_to_bytes(text.removeprefix(b"file://")) if encoded else text))
