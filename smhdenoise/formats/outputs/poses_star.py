"""The STAR file that gives each raw image its pose in the volume."""

from pathlib import Path

from smhdenoise.arrays import Array
from smhdenoise.formats.inputs.pixel_size import PLACEHOLDER_PIXEL_SIZE, stated_pixel_sizes
from smhdenoise.formats.outputs import columns
from smhdenoise.formats.outputs.optics import completed_optics
from smhdenoise.formats.outputs.raw_images import RawImages
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.history import replace_column
from smhdenoise.formats.star.relion import ANGLE_LABELS
from smhdenoise.formats.star.table import Column
from smhdenoise.formats.star.writer import write_star


def write_poses_star(
    path: Path,
    metadata: RawImages | bytes,
    *,
    final: Path,
    findings: columns.Findings,
    angles: Array,
    origins: Array,
    pixel_size: float | None,
    phase_flipped: bool = False,
) -> None:
    """Write the input's tables to `path`, with the poses that were found.

    final : where the file will lie once the caller has renamed it.
    angles : (n, 3) rot, tilt and psi in degrees. origins : (n, 2) in pixels, ordered (y, x).
    The rest is as for `write_denoised_star`.
    """
    raw = RawImages.of(metadata) if isinstance(metadata, bytes) else metadata
    tables = raw.tables()
    columns.add_findings(tables, findings, phase_flipped)
    found = dict(zip(ANGLE_LABELS, angles.T, strict=True))
    # RELION reads the origins in Å alone, even if the pixel size is only a placeholder.
    sizes = stated_pixel_sizes(Dataset(final, "", tables.particles, tables.optics))
    y, x = origins.T * (pixel_size or PLACEHOLDER_PIXEL_SIZE if sizes is None else sizes)
    found |= {"rlnOriginXAngst": x, "rlnOriginYAngst": y}
    if not pixel_size:
        found |= {"rlnOriginX": origins[:, 1], "rlnOriginY": origins[:, 0]}
    new = {label: Column.from_array(values.astype("f4")) for label, values in found.items()}
    if (names := raw.names_in(final)) is not raw.names.column:
        new["rlnImageName"] = names
    # Priors, and origins in the other unit, would contradict the new poses.
    for label in dict.fromkeys([*new, *columns.ORIGINS, *columns.POSES]):
        replace_column(tables.particles, label, new.get(label))
        replace_column(tables.optics, label, None)
    columns.add_notes(tables, [], raw.style)
    tables.optics.update(completed_optics(Dataset(final, "", tables.particles, tables.optics)))
    write_star(path, tables.tables)
