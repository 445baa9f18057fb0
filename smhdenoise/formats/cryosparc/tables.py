"""cryoSPARC particles as the equivalent RELION tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.cryosparc.alignments import alignment_columns, alignment_kind
from smhdenoise.formats.cryosparc.optics import HIGHER_ORDER_KINDS, OPTICS_FIELDS, optics_table
from smhdenoise.formats.cryosparc.originals import SOURCES, UID, sources_text
from smhdenoise.formats.cryosparc.records import Records, read_joined
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.relion import MATRIX_LABELS
from smhdenoise.formats.star.table import Column, Table, row_count

_PARTICLE_FIELDS = {
    "rlnDefocusU": "ctf/df1_A",
    "rlnDefocusV": "ctf/df2_A",
    "rlnDefocusAngle": "ctf/df_angle_rad",
    "rlnPhaseShift": "ctf/phase_shift_rad",
    "rlnCtfBfactor": "ctf/bfactor",
    "rlnCtfScalefactor": "ctf/scale",
}
_WANTED = {
    **dict.fromkeys([*OPTICS_FIELDS.values(), *_PARTICLE_FIELDS.values()], "number"),
    "uid": "integer",
    "blob/path": "text",
    "blob/idx": "integer",
    "blob/shape": "pair",
    "location/micrograph_path": "text",
    "location/center_x_frac": "number",
    "location/center_y_frac": "number",
    "filament/filament_uid": "integer",
    **HIGHER_ORDER_KINDS,
}


def read_cryosparc(paths: Sequence[Path]) -> list[Dataset]:
    """One data set for each set of particles in the files; passthrough files are joined on uid."""
    sets = read_joined(paths, lambda name: _WANTED.get(name) or alignment_kind(name))
    sources = sources_text(paths)
    with np.errstate(all="ignore"):  # a value that is not finite is refused later, with its row
        pairs = zip(sets, alignment_columns(sets), strict=True)
        return [_dataset(records, alignment, sources) for records, alignment in pairs]


def _dataset(records: Records, alignment: Table, sources: bytes) -> Dataset:
    fields, path = records.fields, records.paths[0]
    for name in ("blob/path", "blob/idx"):
        if name not in fields:
            raise InputError(
                f"{path} has no {name} field, so it names no particle images. Give the job's "
                "particle file together with its passthrough file."
            )
    optics, groups = optics_table(records)
    optics[SOURCES] = Column.constant(sources, row_count(optics))
    try:
        stacks, location = Column.from_array(fields["blob/path"]), _location(fields)
    except InputError as error:
        raise InputError(f"{path}: the path {error}") from None
    names = zip(fields["blob/idx"], stacks, strict=True)
    particles = {
        "rlnImageName": Column.of(
            b"%06d@%s" % (int(index) + 1, stack.removeprefix(b">")) for index, stack in names
        ),
        "rlnOpticsGroup": groups,
    }
    for label, name in _PARTICLE_FIELDS.items():
        if name in fields and (name != "ctf/scale" or fields[name].any()):  # 0 means not set
            values = np.degrees(fields[name]) if name.endswith("_rad") else fields[name]
            particles[label] = Column.from_array(values)
    particles |= alignment | location
    if "uid" in fields:
        particles[UID] = Column.from_array(fields["uid"])
    return Dataset(
        path,
        "cryoSPARC",
        particles,
        optics,
        companions=tuple(records.paths[1:]),
        warnings=tuple(records.warnings),
        field_names={
            **OPTICS_FIELDS,
            **_PARTICLE_FIELDS,
            **dict.fromkeys(MATRIX_LABELS, "the inverse of ctf/anisomag plus the identity"),
            "rlnImageName": "blob/idx + 1 @ blob/path",
            "rlnImageSize": "blob/shape",
            "rlnRandomSubset": "alignments3D/split + 1",
        },
    )


def _location(fields: dict[str, Array]) -> Table:
    """Micrographs, positions and filaments, in cryoSPARC's form: its y may run against RELION's."""
    labels = {
        "rlnMicrographName": "location/micrograph_path",
        "csCenterXFraction": "location/center_x_frac",
        "csCenterYFraction": "location/center_y_frac",
        "csFilamentUid": "filament/filament_uid",
    }
    return {k: Column.from_array(fields[name]) for k, name in labels.items() if name in fields}
