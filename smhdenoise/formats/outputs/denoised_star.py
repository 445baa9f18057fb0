"""The STAR files that go with written stacks."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.formats.inputs.pixel_size import stated_pixel_sizes
from smhdenoise.formats.outputs.columns import (
    ORIGINS,
    POSES,
    RAW_NAME,
    Findings,
    add_findings,
    add_notes,
)
from smhdenoise.formats.outputs.optics import completed_optics
from smhdenoise.formats.outputs.raw_images import RawImages
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.history import replace_column
from smhdenoise.formats.star.image_names import numbered_names
from smhdenoise.formats.star.relion import (
    CORRECTED,
    CTF_LABELS,
    EVEN_LABEL,
    MATRIX_LABELS,
    MICROSCOPE_LABELS,
    ODD_LABEL,
    PHASE_FLIPPED,
    TILT_LABELS,
    optics_groups,
)
from smhdenoise.formats.star.table import Column, Table, row_count
from smhdenoise.formats.star.writer import write_star
from smhdenoise.imaging.distortion import SAME_SIZE

_PREMULTIPLIED = CTF_LABELS["premultiplied"]


def write_denoised_star(
    path: Path,
    metadata: RawImages | bytes,
    *,
    stack: Path,
    findings: Findings,
    ctf_removed: bool,
    phase_flipped: bool = False,
    aligned: bool = False,
    pixel_size: float | None = None,
) -> None:
    """Write the input's tables to `path`, describing the denoised images.

    metadata : the input, or its `Particles.metadata`.
    stack : the final path of the denoised stack. The STAR file's final place is beside it.
    phase_flipped : the raw images were phase-flipped.
    aligned : the denoised images were centred and turned.
    pixel_size : in Å. Aligned images all have this one, whatever their own was.
    Whatever is replaced stays in the file under another label (see `history`).
    """
    raw = RawImages.of(metadata) if isinstance(metadata, bytes) else metadata
    tables = raw.tables()
    optics, particles = tables.optics, tables.particles
    n, groups = row_count(particles), row_count(optics)
    add_findings(tables, findings, phase_flipped)

    # Each label is set aside in both tables, and gets a new column in at most one.
    new_optics: dict[str, Column | None] = {}
    new_particles: dict[str, Column | None] = {RAW_NAME: raw.original_names(stack)}
    if ctf_removed:
        new_optics[CORRECTED] = Column.constant(b"1", groups)
        for label in (_PREMULTIPLIED, PHASE_FLIPPED):
            if any(label in t and t[label].numbers().any() for t in (optics, particles)):
                new_optics[label] = Column.constant(b"0", groups)
    if aligned:
        new_particles |= _aligned_columns(particles, ctf_removed)
        own = stated_pixel_sizes(Dataset(stack, "", particles, optics))
        if pixel_size and own is not None and (abs(own / pixel_size - 1) > SAME_SIZE).any():
            new_optics["rlnImagePixelSize"] = Column.constant(b"%.10g" % pixel_size, groups)
    # RELION would correct the images for these again.
    gone = [EVEN_LABEL] * ctf_removed + [*MATRIX_LABELS] * aligned
    gone += [ODD_LABEL, *TILT_LABELS] * (ctf_removed or aligned)
    new_optics |= dict.fromkeys(label for label in gone if label in optics or label in particles)
    labels = [*new_particles, *new_optics]
    for label in labels:
        replace_column(particles, label, new_particles.get(label))
        replace_column(optics, label, new_optics.get(label))
    add_notes(tables, labels, raw.style)
    particles["rlnImageName"] = numbered_names(raw.stack_name(stack), n)
    optics |= completed_optics(Dataset(stack, "", particles, optics))
    write_star(path, tables.tables)


def particle_names(metadata: bytes, rows: Iterable[int]) -> list[str]:
    """The raw `index@path` names of the given rows, counted from 0."""
    wanted = [int(row) for row in rows]
    names = dict.fromkeys(wanted, "")
    for row, name in enumerate(Metadata.from_bytes(metadata).particles["rlnImageName"]):
        if row in names:
            names[row] = name.decode(errors="replace")
    return [names[row] for row in wanted]


def write_particles_star(
    path: Path,
    *,
    stack_name: str,
    box: int,
    pixel_size: float,
    n: int,
    ctf: Array | None = None,
    origins: Array | None = None,
    halves: Array | None = None,
    extra_columns: dict[str, Array] | None = None,
) -> None:
    """Write a RELION 3.1 file for the `n` images of one stack.

    ctf, origins, halves : as in `Particles`.
    extra_columns : (n,) numbers or strings, by label.
    """
    shared: dict[str, Array] = {}
    columns: dict[str, Array] = {}
    if ctf is not None:
        for name, label in CTF_LABELS.items():
            of_group = label in (*MICROSCOPE_LABELS, _PREMULTIPLIED)
            (shared if of_group else columns)[label] = ctf[name]
    if origins is not None:
        columns["rlnOriginXAngst"], columns["rlnOriginYAngst"] = origins.T[::-1] * pixel_size
    if halves is not None:
        columns["rlnRandomSubset"] = halves
    columns |= {k.removeprefix("_"): np.asarray(v) for k, v in (extra_columns or {}).items()}
    optics, groups = optics_groups(shared, n)
    geometry = {"rlnImagePixelSize": pixel_size, "rlnImageSize": box, "rlnImageDimensionality": 2}
    optics |= {k: Column.constant(b"%.10g" % v, row_count(optics)) for k, v in geometry.items()}
    particles = {"rlnImageName": numbered_names(stack_name, n), "rlnOpticsGroup": groups}
    particles |= {label: Column.from_array(values) for label, values in columns.items()}
    optics = completed_optics(Dataset(path, "", particles, optics))
    write_star(path, {"optics": optics, "particles": particles})


def _aligned_columns(particles: Table, ctf_removed: bool) -> dict[str, Column | None]:
    """What changes once each image is centred and turned: new columns, or None to drop one."""
    zeros = Column.constant(b"0", row_count(particles))
    columns: dict[str, Column | None] = {label: zeros for label in ORIGINS if label in particles}
    columns |= {label: None for label in POSES if label in particles}
    if not ctf_removed and {"rlnDefocusU", "rlnDefocusV"} <= particles.keys():
        # The astigmatism turned with the image. The mean defocus holds at any angle.
        u, v = particles["rlnDefocusU"].numbers(), particles["rlnDefocusV"].numbers()
        mean = Column.from_array((u + v) / 2)
        columns |= {"rlnDefocusU": mean, "rlnDefocusV": mean, "rlnDefocusAngle": zeros}
    return columns
