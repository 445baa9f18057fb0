"""Keeping the particles of a written STAR file by their score, their modes and their classes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.outputs.columns import (
    CLASS,
    CLASSIFIED,
    NAME_STYLE,
    NOTHING_REPLACED,
    RAW_NAME,
    RAW_ROOT,
    REPEAT_OF,
    REPLACED,
    SCORE,
    STATE,
    VIEW,
    folder_of,
    mode_label,
    mode_labels,
    without_part_marks,
)
from smhdenoise.formats.outputs.optics import completed_optics
from smhdenoise.formats.stacks.following import follow
from smhdenoise.formats.stacks.locate import absolute, exists
from smhdenoise.formats.stacks.naming import FOLDER, RELION, Naming
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.history import restore_column
from smhdenoise.formats.star.image_names import ImageNames
from smhdenoise.formats.star.relion import read_relion
from smhdenoise.formats.star.table import Column
from smhdenoise.formats.star.writer import write_star

#: A mode, counted from 1, and the lowest and the highest coordinate to keep.
ModeRange = tuple[int, float, float]
#: The column of each kind by which rows can be chosen, and why a file may lack it.
KINDS = {
    "class": (CLASS, "its run found only one molecule"),
    "state": (STATE, "its run found no discrete states"),
    "view": (VIEW, "its run made no class averages"),
}


def select(
    source: Path,
    path: Path,
    *,
    final: Path,
    min_score: float = 0.5,
    images: Literal["raw", "denoised"] = "raw",
    modes: Sequence[ModeRange] = (),
    repeats: bool = True,
    kinds: Mapping[str, Sequence[int]] | None = None,
) -> tuple[int, int]:
    """Write the rows of `source` that score at least `min_score`, and return (kept, total).

    path, final : where to write, and where the file will lie once the caller has renamed it.
    images : which images the rows name. With "raw", all that described the denoised is undone.
    modes : ranges in all of which a row must lie, too.
    repeats : whether to keep the rows that share the noise of another.
    kinds : for any of `KINDS`, the numbers of which a row must have one.
    """
    dataset = read_relion(source)
    if names_raw(dataset) and images == "denoised":
        raise InputError(
            f"{source} names the raw images alone. For the denoised ones, select from the STAR "
            "file that has the stack's name."
        )
    undone = (REPLACED, RAW_ROOT) if names_raw(dataset) else (RAW_NAME, REPLACED, RAW_ROOT)
    for label in (SCORE, *undone) if images == "raw" else (SCORE,):
        if label not in dataset:
            raise InputError(
                f"{source} has no {label} column. Give the denoised.star or the "
                "denoised_poses.star that smhdenoise wrote."
            )
    kept = dataset.where(_of_kinds(dataset, _wanted(dataset, min_score, modes), kinds or {}))
    if not repeats:
        kept = _without_repeats(kept)
    names = named_for(final, kept, images)
    if images == "raw":
        kept = _undone(kept)
    particles = kept.particles | {"rlnImageName": names}
    tables = {"optics": without_part_marks(completed_optics(kept)), "particles": particles}
    write_star(path, kept.others | {name: table for name, table in tables.items() if table})
    return len(kept), len(dataset)


def names_raw(dataset: Dataset) -> bool:
    """Whether it is a file of poses."""
    return set(dataset.optics.get(REPLACED, ())) == {NOTHING_REPLACED}


def _wanted(dataset: Dataset, min_score: float, modes: Sequence[ModeRange]) -> Array:
    """The (n,) mask of the rows to keep. The first condition that leaves none is an error."""
    scores = dataset.numbers(SCORE)
    keep = scores >= min_score
    if not keep.any():
        raise InputError(
            f"No particle in {dataset.path} scores {min_score:g} or more; the best has "
            f"{scores.max():.3g}. Lower the threshold."
        )
    for number, low, high in modes:
        values = _coordinates(dataset, number)
        left, keep = values[keep], keep & (low <= values) & (values <= high)
        if not keep.any():
            raise InputError(
                f"No particle in {dataset.path} is left with mode {number} from {low:g} to "
                f"{high:g}; the {len(left):,} that pass so far lie from {left.min():.3g} to "
                f"{left.max():.3g}. Widen the range."
            )
    return keep


def _of_kinds(dataset: Dataset, keep: Array, kinds: Mapping[str, Sequence[int]]) -> Array:
    """Those of a mask of the rows that have one of the numbers of each kind."""
    for kind, numbers in kinds.items():
        label, cause = KINDS[kind]
        if not numbers:
            continue
        if label not in dataset or (kind == "class" and CLASSIFIED not in dataset):
            if kind == "class" and 1 in numbers:
                continue
            raise InputError(
                f"{dataset.path} has no {kind} {numbers[0]}: {cause}, or is from an older version. "
                f"Leave out --{kind}."
            )
        values = dataset.numbers(label)
        if absent := [number for number in numbers if number > values.max()]:
            raise InputError(
                f"{dataset.path} has no {kind} {absent[0]}. The last is {values.max():.0f}."
            )
        if not (keep := keep & np.isin(values, numbers)).any():
            raise InputError(
                f"No particle in {dataset.path} is left with {kind} "
                f"{' or '.join(map(str, numbers))}. Choose another, or lower the threshold."
            )
    return keep


def _without_repeats(dataset: Dataset) -> Dataset:
    if REPEAT_OF not in dataset:
        raise InputError(
            f"{dataset.path} has no {REPEAT_OF} column: the version that wrote it did not look "
            "for repeats. Run the particles again, or leave out --no-repeats."
        )
    if not (first := dataset.numbers(REPEAT_OF) == 0).any():
        raise InputError(
            f"Every particle in {dataset.path} that is left repeats one that is not in the file. "
            "Leave out --no-repeats."
        )
    return dataset.where(first)


def _coordinates(dataset: Dataset, number: int) -> Array:
    label, present = mode_label(number), mode_labels(dataset.particles)
    if label in present:
        return dataset.numbers(label)
    if present:
        raise InputError(
            f"{dataset.path} has no {label} column, only {', '.join(present)}. Choose among those."
        )
    raise InputError(
        f"{dataset.path} has no {label} column: its run found no modes of variation. "
        f"Leave out --mode, or run again with --modes {number}."
    )


def _note(dataset: Dataset, label: str) -> bytes:
    """The value that the run left in the optics table."""
    values = set(dataset.optics.get(label, ()))
    if len(values) != 1:
        raise InputError(
            f"{dataset.path} joins the output of different runs: its optics groups do not agree "
            f"on {label}. Select from each denoised.star, and join the results."
        )
    return values.pop()


def _undone(dataset: Dataset) -> Dataset:
    """The tables as they were before denoising, but for what was found of each particle."""
    optics, particles = dict(dataset.optics), dict(dataset.particles)
    labels = [REPLACED, RAW_ROOT, NAME_STYLE]
    if (replaced := _note(dataset, REPLACED)) != NOTHING_REPLACED:
        particles["rlnImageName"] = particles[RAW_NAME]
        labels += replaced.decode(errors="replace").split(",")
    for label in labels:
        restore_column(optics, label)
        restore_column(particles, label)
    return replace(dataset, optics=optics, particles=particles)


def named_for(final: Path, dataset: Dataset, images: Literal["raw", "denoised"]) -> Column:
    """The image names for a file at `final`. Those of stacks on another machine may hold there."""
    source, optics = absolute(dataset.path), dataset.optics
    root = folder_of(_note(dataset, RAW_ROOT)) if RAW_ROOT in optics else source.parent
    style = FOLDER if set(optics.get(NAME_STYLE, ())) == {FOLDER.encode()} else RELION
    names = ImageNames.parse(_undone(dataset) if images == "raw" else dataset)
    own = source.with_suffix(".mrcs")
    if images == "raw":
        raw = follow(names.stacks, root, source, own)
        return Naming.of(final, style, raw.project).column(names, raw.stacks)
    project = None
    if RAW_NAME in dataset.particles:
        project = follow(ImageNames.parse(dataset, RAW_NAME).stacks, root, source, own).project
    # A run's stack lies beside its STAR file, whatever their folder is called by now.
    beside = [source.parent / Path(name).name for name in names.stacks]
    paired = len(beside) == 1 and beside[0].stem == source.stem and exists(beside[0])
    stacks = beside if paired else follow(names.stacks, source.parent, source).stacks
    return Naming.of(final, style, project).column(names, stacks)
