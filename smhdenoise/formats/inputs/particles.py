"""Opening whatever a project holds as one set of `Particles`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.merge import merged, modernized
from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.formats.inputs.optics import joint_distortions
from smhdenoise.formats.inputs.parameters import (
    any_helical,
    joint_angles,
    joint_ctf,
    joint_flag,
    joint_groups,
    joint_halves,
    joint_micrographs,
    joint_origins,
)
from smhdenoise.formats.inputs.pixel_size import choose_pixel_size, row_pixel_sizes
from smhdenoise.formats.inputs.reading import read_inputs
from smhdenoise.formats.mrc.stack import Stack
from smhdenoise.formats.stacks.linking import Linked, link_images
from smhdenoise.formats.stacks.locate import absolute
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.history import replace_column
from smhdenoise.formats.star.relion import CORRECTED, PHASE_FLIPPED
from smhdenoise.particles import Particles


def open_particles(
    paths: Sequence[Path],
    *,
    datadir: Path | None = None,
    pixel_size: float | None = None,
    subset: str | None = None,
    sample: int | None = None,
    seed: int = 0,
    unpack_dir: Path | None = None,
) -> Particles:
    """Read the metadata of MRC stacks, STAR files and `.cs` files, and check it against the stacks.

    datadir : where to look for the stacks first.
    pixel_size : in Å; it overrules the files.
    subset : rows to keep, counted from 1 over all the inputs, such as "1-1000,2001-".
    sample, seed : how many of those to draw from across the micrographs, and the draw's seed.
    unpack_dir : where compressed stacks are unpacked, once all checks have passed. The caller
        removes it. By default it is a temporary folder that lasts until the process exits.
    """
    datasets = read_inputs(paths, subset, datadir, sample=sample, seed=seed)
    warnings = [warning for dataset in datasets for warning in dataset.warnings]
    ctf = joint_ctf(datasets, warnings)
    phase_flipped = joint_flag(datasets, PHASE_FLIPPED)
    linked = link_images(datasets, datadir, pixel_size is not None, warnings)
    inputs = [(part.dataset, part.images.headers) for part in linked]
    pixel_size, source = choose_pixel_size(pixel_size, inputs, warnings)
    sizes = [_sizes(part, pixel_size, source == "flag") for part in linked]
    require_pixel_size(datasets, ctf, pixel_size)
    distortions = joint_distortions(datasets)
    if distortions and distortions.odd.any() and pixel_size is None:
        warnings.append("Beam tilt and odd aberrations are left in: they need --pixel-size.")
        distortions = replace(distortions, odd=0 * distortions.odd)
    origins = joint_origins(datasets, pixel_size)
    halves = joint_halves(datasets, warnings)
    metadata = _metadata(linked, sizes, warnings).to_bytes()
    images = Stack.concatenate([part.images for part in linked])
    files = [*paths, *(path for dataset in datasets for path in dataset.companions)]
    files += [header.path for header in images.headers]
    return Particles(
        images=images.unpacked(unpack_dir),
        pixel_size=pixel_size,
        ctf=ctf,
        origins=origins,
        halves=halves,
        metadata=metadata,
        files=tuple(dict.fromkeys(absolute(Path(file)) for file in files)),
        warnings=tuple(warnings),
        phase_flipped=phase_flipped,
        angles=joint_angles(datasets),
        micrographs=joint_micrographs(datasets),
        helical=any_helical(datasets),
        ctf_corrected=all(dataset.numbers(CORRECTED, 0).all() for dataset in datasets),
        distortions=distortions,
        optics_groups=joint_groups(datasets),
        pixel_sizes=joint if pixel_size and np.ptp(joint := np.hstack(sizes)) else None,
        from_cryosparc=all(dataset.format == "cryoSPARC" for dataset in datasets),
    )


def require_pixel_size(datasets: Sequence[Dataset], ctf: Array | None, size: float | None) -> None:
    """Refuse a CTF that cannot be evaluated for want of a pixel size."""
    if ctf is not None and size is None:
        raise InputError(
            f"{datasets[0].path} gives a CTF, but neither it nor its stacks give the pixel size "
            "(rlnImagePixelSize). Give --pixel-size."
        )


def _sizes(part: Linked, usual: float | None, overrules: bool) -> Array:
    """(n,) each row's pixel size in Å, or 0 if none is known."""
    if usual is None or overrules:
        return np.full(len(part.dataset), usual or 0.0)
    return row_pixel_sizes(part.dataset, part.images, usual)


def _metadata(linked: Sequence[Linked], sizes: list[Array], warnings: list[str]) -> Metadata:
    """The joined tables. Image names stay as written if one folder leads to all their stacks."""
    root = linked[0].root
    one_root = root is not None and (len(linked) == 1 or all(_fits(part, root) for part in linked))
    datasets = []
    for part, own in zip(linked, sizes, strict=True):
        dataset = modernized(part.dataset, part.images.box, own)
        if not one_root and not _fits(part, Path()):
            particles = dict(dataset.particles)
            names = part.names.pointing_at([header.path for header in part.images.headers])
            replace_column(particles, "rlnImageName", names)
            dataset = replace(dataset, particles=particles)
        datasets.append(dataset)
    optics, particles = merged(datasets, warnings)
    others = {name: table for d in reversed(datasets) for name, table in d.others.items()}
    return Metadata(optics, particles, root or absolute(datasets[0].path).parent, others)


def _fits(part: Linked, root: Path) -> bool:
    """Whether each name, taken in full from `root`, is the stack that was found for it."""
    pairs = zip(part.names.stacks, part.images.headers, strict=True)
    return all(root / name == header.path for name, header in pairs)
