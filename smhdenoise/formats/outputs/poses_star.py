"""The STAR file that gives each raw image its pose in the volume."""

import os
from pathlib import Path

from smhdenoise.arrays import Array
from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.formats.outputs import columns
from smhdenoise.formats.stacks.locate import absolute, awkward, locate_stacks, relion_project
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.history import replace_column
from smhdenoise.formats.star.image_names import ImageNames
from smhdenoise.formats.star.relion import ANGLE_LABELS
from smhdenoise.formats.star.table import Column
from smhdenoise.formats.star.writer import write_star


def write_poses_star(
    path: Path,
    metadata: bytes,
    *,
    final: Path,
    findings: columns.Findings,
    angles: Array,
    origins: Array,
    pixel_size: float | None,
    classes: Array | None = None,
    phase_flipped: bool = False,
) -> None:
    """Write the input's tables to `path`, with the poses that were found.

    final : where the file will lie once the caller has renamed it.
    angles : (n, 3) rot, tilt and psi in degrees. origins : (n, 2) in pixels, ordered (y, x).
    classes : (n,) each image's volume, if there are several.
    The rest is as for `write_denoised_star`.
    """
    tables = Metadata.from_bytes(metadata)
    columns.add_findings(tables, findings, phase_flipped)
    found = dict(zip(ANGLE_LABELS, angles.T, strict=True))
    unit, scale = ("Angst", pixel_size) if pixel_size else ("", 1.0)
    y, x = origins.T * scale
    found |= {f"rlnOriginX{unit}": x, f"rlnOriginY{unit}": y}
    new = {label: Column.from_array(values.astype("f4")) for label, values in found.items()}
    if classes is not None:
        new["rlnClassNumber"] = Column.from_array(classes)
    if (names := _findable_names(tables, final)) is not None:
        new["rlnImageName"] = names
    # Priors, and origins in the other unit, would contradict the new poses.
    for label in dict.fromkeys([*new, *columns.ORIGINS, *columns.POSES]):
        replace_column(tables.particles, label, new.get(label))
        replace_column(tables.optics, label, None)
    columns.add_notes(tables, replaced=[])
    write_star(path, tables.tables)


def _findable_names(tables: Metadata, final: Path) -> Column | None:
    """Names under which RELION finds the raw images, or None if the input's are the best.

    RELION starts from its working directory, and only in a project is that known.
    """
    names = ImageNames.parse(Dataset(final, "", tables.particles))
    stacks = [stack for stack in locate_stacks(names.stacks, final, tables.root).paths if stack]
    if len(stacks) < len(names.stacks) or list(map(os.fspath, stacks)) == names.stacks:
        return None  # on another machine, where the names may hold, or absolute already
    project = relion_project(absolute(final).parent)
    at_home = project is not None and project.resolve() == tables.root.resolve()
    in_full = stacks == [absolute(tables.root / name) for name in names.stacks]
    if in_full and (at_home or awkward(tables.root)):
        return None
    return names.pointing_at(stacks)
