"""Keeping the particles of a denoised STAR file that score well."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Literal

from smhdenoise.errors import InputError
from smhdenoise.formats.outputs.denoised_star import RAW_NAME, RAW_ROOT, REPLACED, SCORE
from smhdenoise.formats.stacks.locate import locate_stacks, stack_reference
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.history import restore_column
from smhdenoise.formats.star.image_names import ImageNames
from smhdenoise.formats.star.relion import read_relion
from smhdenoise.formats.star.table import Column
from smhdenoise.formats.star.writer import write_star


def select(
    source: Path,
    path: Path,
    *,
    final: Path,
    min_score: float = 0.5,
    images: Literal["raw", "denoised"] = "raw",
) -> tuple[int, int]:
    """Write the rows of `source` that score at least `min_score`, and return (kept, total).

    path, final : where to write, and where the file will lie once the caller has renamed it.
    images : which images the rows name. With "raw", all that described the denoised is undone.
    """
    dataset = read_relion(source)
    for label in (SCORE, RAW_NAME, REPLACED, RAW_ROOT) if images == "raw" else (SCORE,):
        if label not in dataset:
            raise InputError(
                f"{source} has no {label} column. Give the denoised.star that smhdenoise wrote."
            )
    scores = dataset.numbers(SCORE)
    kept = dataset.where(scores >= min_score)
    if not len(kept):
        raise InputError(
            f"No particle in {source} scores {min_score:g} or more; the best has "
            f"{scores.max():.3g}. Lower the threshold."
        )
    root = Path(os.fsdecode(_note(kept, RAW_ROOT))) if RAW_ROOT in kept.optics else None
    if images == "raw":
        kept = _undone(kept)
    names = _names_from(final, kept, root, images)
    tables = {"optics": kept.optics, "particles": kept.particles | {"rlnImageName": names}}
    write_star(path, kept.others | {name: table for name, table in tables.items() if table})
    return len(kept), len(dataset)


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
    """The tables as they were before denoising, but for the score."""
    optics, particles = dict(dataset.optics), dict(dataset.particles)
    particles["rlnImageName"] = particles[RAW_NAME]
    for label in (
        *_note(dataset, REPLACED).decode(errors="replace").split(","),
        REPLACED,
        RAW_ROOT,
    ):
        restore_column(optics, label)
        restore_column(particles, label)
    return replace(dataset, optics=optics, particles=particles)


def _names_from(final: Path, dataset: Dataset, root: Path | None, images: str) -> Column:
    """The image names, rewritten only if they would not lead to the same stacks from `final`."""
    names = ImageNames.parse(dataset)
    located = locate_stacks(names.stacks, dataset.path, root if images == "raw" else None)
    stacks = [stack for stack in located.paths if stack]
    if len(stacks) < len(names.stacks):  # they are on another machine, where the names may hold
        return dataset.particles["rlnImageName"]
    if images == "denoised":
        return names.pointing_at([stack_reference(stack, final, root) for stack in stacks])
    start = located.root
    in_project = start is not None and final.resolve().is_relative_to(start.resolve())
    there = locate_stacks(names.stacks, final)
    if in_project and not there.shortened and there.paths == located.paths:
        return dataset.particles["rlnImageName"]
    return names.pointing_at(stacks)
