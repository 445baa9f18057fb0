"""The parts of a job array: the input that they are cut from, and the rows of each."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.formats.outputs.columns import PART, PART_ROWS, WHOLE
from smhdenoise.formats.outputs.raw_images import RawImages
from smhdenoise.formats.stacks.locate import absolute
from smhdenoise.formats.star.relion import read_relion
from smhdenoise.formats.star.table import rows_where
from smhdenoise.formats.star.writer import write_star
from smhdenoise.jobs.workspace import Workspace
from smhdenoise.particles import Particles

FROZEN = "input.star"


def part_of(n: int, micrographs: Array | None, number: int, count: int) -> tuple[int, int]:
    """The first row of this part of n rows, and the end. Each ends with a micrograph, if they are
    enough to go round."""
    if count > n:
        raise InputError(f"{n:,} rows cannot make {count:,} parts. Ask for fewer.")
    ends = np.arange(count + 1) * n // count
    if micrographs is not None:
        edges = np.flatnonzero(np.diff(micrographs, prepend=-1, append=-1))
        if np.diff(whole := edges[np.searchsorted(edges, ends)]).all():
            ends = whole
    return int(ends[number - 1]), int(ends[number])


def cut(particles: Particles, number: int, count: int) -> tuple[Particles, dict[str, str]]:
    """One part, and the marks by which `join` knows that it belongs with the others."""
    tables, keep = Metadata.from_bytes(particles.metadata), np.zeros(len(particles.images), bool)
    start, stop = part_of(len(keep), particles.micrographs, number, count)
    keep[start:stop] = True
    metadata = replace(tables, particles=rows_where(tables.particles, keep)).to_bytes()
    marks = {PART: f"{number}/{count}", PART_ROWS: str(stop - start), WHOLE: _digest(tables)}
    return replace(particles.take(slice(start, stop)), metadata=metadata), marks


def _digest(tables: Metadata) -> str:
    digest = hashlib.sha256()
    for table in (tables.optics, tables.particles):
        for label, column in table.items():
            digest.update(label.encode())
            for block in column.blocks:
                digest.update(b"\n" + block.text())
    return digest.hexdigest()[:32]


def write_frozen(particles: Particles, space: Workspace) -> Path:
    """The rows as they are now, as one STAR file that names the raw images where they lie.

    It takes the place of an earlier one, unless that is of other particles altogether.
    """
    final = space.outputs.directory / FROZEN
    raw = RawImages.of(particles.metadata)
    tables, names = raw.tables(), raw.names.column
    if raw.place.stacks and not absolute(final).is_relative_to(tables.root):
        names = raw.names.pointing_at(raw.place.stacks)  # no folder above leads to them
    if final.exists() and not space.settings.overwrite:
        earlier = read_relion(final).particles["rlnImageName"]
        if set(earlier).isdisjoint(names):
            raise InputError(
                f"{final} lists other particles. Add --overwrite to replace it, or choose another "
                "directory."
            )
    tables.particles["rlnImageName"] = names
    with space.outputs.writing(FROZEN) as [path]:
        write_star(path, tables.tables)
    return final
