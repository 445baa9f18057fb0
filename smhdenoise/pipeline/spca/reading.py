"""The second and last pass over all pixels: from images to whitened spectra."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smhdenoise.arrays import BLOCK_VALUES, Array, blocks, even_blocks
from smhdenoise.imaging.survey import pass_rows
from smhdenoise.observations.recorded import packed, packed_roughly
from smhdenoise.particles import ImageSource, Particles
from smhdenoise.pipeline.spca.plan import Plan
from smhdenoise.pipeline.spca.whitening import origins_of, whitened
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.context import Allocator
from smhdenoise.validation.split import Split


@dataclass(frozen=True)
class Spectra:
    """The n images of a set, moved by their origins, as the b of `imaging.transfer`.

    values : (n, len(band)) complex64. It may lie on disk, and is read by slices of rows.
    ctf, faults : (n,) records of `CTF_DTYPE`, and codes of `imaging.screening`.
    origins : (n, 2) as shares of the box.
    blocks : the rows of each task of a pass.
    sample, sample_values : sound rows in random order, and their spectra in the landmarks' band.
    """

    values: Any
    ctf: Array | None
    faults: Array
    origins: Array
    split: Split
    blocks: list[slice]
    sample: Array
    sample_values: Array

    def ctf_of(self, rows: Array | slice) -> Array | None:
        return None if self.ctf is None else self.ctf[rows]


def read_spectra(
    particles: Particles,
    plan: Plan,
    split: Split,
    sample: Array,
    out: StoredSet,
    empty: Allocator,
    runtime: Runtime,
) -> Spectra:
    """Read a set's normalised images, and store what the volume needs."""
    rows, n, width = out.rows, len(out), len(plan.basis.band)
    parts = even_blocks(n, 2 * BLOCK_VALUES // width)
    origins, place = origins_of(particles, rows), np.full(n, -1)
    place[sample] = np.arange(len(sample))
    values = empty((n, width), np.complex64)
    kept = np.empty((len(sample), len(plan.landmark_basis.band)), np.complex64)
    faults, ctf = out.fault, out.ctf
    wide = out.create_spectra(n, plan.wide) if plan.wide else None
    fine = out.create_fine_spectra(n, plan.widest) if plan.widest else None

    def load(part: slice) -> tuple[ImageSource, Array | None, Array]:
        return particles.images.take(rows[part]), None if ctf is None else ctf[part], origins[part]

    def keep(part: slice, found: list[Array]) -> None:
        (block, *stored), chosen = found, place[part] >= 0
        values[part], kept[place[part][chosen]] = block, block[chosen, : kept.shape[1]]
        for target, own in zip((wide, fine), stored, strict=False):
            assert target is not None
            target[part] = own

    list(runtime.map(read_block, parts, plan, "Reading", load=load, keep=keep))
    out.origin, out.fold = origins, split.folds
    return Spectra(values, ctf, faults, origins, split, parts, sample, kept)


def read_block(plan: Plan, task: tuple[ImageSource, Array | None, Array]) -> list[Array]:
    """The whitened spectra of images; and if the plan has those bands, the same as the volume works
    on them, and the rest of them."""
    (source, ctf, origins), parts = task, []
    for rows in blocks(len(source), pass_rows(source.box)):
        some = source.take(rows), None if ctf is None else ctf[rows], origins[rows]
        spectra = whitened(plan.widest or plan.wide or plan.transfer, *some)
        parts.append([spectra[:, : len(plan.basis.band)].copy()])
        if plan.wide:
            parts[-1].append(packed(spectra[:, : len(plan.wide.band)]))
        if plan.wide and plan.widest:
            parts[-1].append(packed_roughly(spectra[:, len(plan.wide.band) :]))
    return [np.concatenate(own) for own in zip(*parts, strict=True)]
