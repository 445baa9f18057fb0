"""cryoSPARC particles as the equivalent RELION tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.cryosparc.records import Records, read_joined
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.relion import optics_groups
from smhdenoise.formats.star.table import Column, Table

_OPTICS_FIELDS = {
    "rlnVoltage": "ctf/accel_kv",
    "rlnSphericalAberration": "ctf/cs_mm",
    "rlnAmplitudeContrast": "ctf/amp_contrast",
    "rlnImagePixelSize": "blob/psize_A",
    "csExposureGroup": "ctf/exp_group_id",
}
_PARTICLE_FIELDS = {
    "rlnDefocusU": "ctf/df1_A",
    "rlnDefocusV": "ctf/df2_A",
    "rlnDefocusAngle": "ctf/df_angle_rad",
    "rlnPhaseShift": "ctf/phase_shift_rad",
    "rlnCtfBfactor": "ctf/bfactor",
    "rlnCtfScalefactor": "ctf/scale",
}
_WANTED = {
    **dict.fromkeys([*_OPTICS_FIELDS.values(), *_PARTICLE_FIELDS.values()], "number"),
    "uid": "integer",
    "blob/path": "text",
    "blob/idx": "integer",
    "blob/shape": "pair",
    "location/micrograph_path": "text",
    "location/center_x_frac": "number",
    "location/center_y_frac": "number",
    "filament/filament_uid": "integer",
    "alignments2D/pose": "number",
    "alignments2D/shift": "pair",
    "alignments2D/psize_A": "number",
    "alignments2D/class": "integer",
    "alignments3D/pose": "triple",
    "alignments3D/shift": "pair",
    "alignments3D/psize_A": "number",
    "alignments3D/class": "integer",
    "alignments3D/split": "integer",
}


def read_cryosparc(paths: Sequence[Path]) -> list[Dataset]:
    """One data set for each set of particles in the files; passthrough files are joined on uid."""
    with np.errstate(all="ignore"):  # a value that is not finite is refused later, with its row
        return [_dataset(records) for records in read_joined(paths, _WANTED)]


def euler_angles(poses: Array) -> Array:
    """(n, 3) RELION's rot, tilt and psi in degrees, from (n, 3) axis-angle vectors in radians.

    RELION's matrix is the transpose of the rotation that the vector describes.
    """
    angle = np.linalg.norm(poses, axis=1)
    w = np.cos(angle / 2)  # (w, x, y, z) is the unit quaternion
    x, y, z = poses.T * np.sinc(angle / (2 * np.pi)) / 2
    half_sum, half_gap = np.arctan2(z, w), np.arctan2(-x, y)
    tilt = 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))
    rot, psi = (np.angle(np.exp(1j * (half_sum + sign * half_gap))) for sign in (1, -1))
    return np.degrees(np.stack([rot, tilt, psi], axis=1))


def _dataset(records: Records) -> Dataset:
    fields, path = records.fields, records.paths[0]
    for name in ("blob/path", "blob/idx"):
        if name not in fields:
            raise InputError(
                f"{path} has no {name} field, so it names no particle images. Give the job's "
                "particle file together with its passthrough file."
            )
    shared = {label: fields[name] for label, name in _OPTICS_FIELDS.items() if name in fields}
    if "blob/shape" in fields:
        shared["rlnImageSize"] = fields["blob/shape"][:, 0]
    optics, groups = optics_groups(shared, len(fields["blob/idx"]))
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
    particles |= _alignment(fields) | location
    if "uid" in fields:
        particles["csUid"] = Column.from_array(fields["uid"])
    return Dataset(
        path,
        "cryoSPARC",
        particles,
        optics,
        companions=tuple(records.paths[1:]),
        warnings=tuple(records.warnings),
        field_names={
            **_OPTICS_FIELDS,
            **_PARTICLE_FIELDS,
            "rlnImageName": "blob/idx + 1 @ blob/path",
            "rlnImageSize": "blob/shape",
            "rlnRandomSubset": "alignments3D/split + 1",
        },
    )


def _alignment(fields: dict[str, Array]) -> Table:
    """Poses, origins, classes and half-sets: the 3-D ones where there are any, else the 2-D."""
    three = any(name.startswith("alignments3D/") for name in fields)
    prefix = "alignments3D/" if three else "alignments2D/"
    own = {name.removeprefix(prefix): v for name, v in fields.items() if name.startswith(prefix)}
    columns = {}
    if "pose" in own and three:
        angles = euler_angles(own["pose"].astype(np.float64)).astype(np.float32)
        columns = dict(zip(("rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"), angles.T, strict=True))
    elif "pose" in own:
        columns["rlnAnglePsi"] = np.degrees(own["pose"])
    if "shift" in own:
        # Shifts count pixels of the alignment, which may have run on rescaled images.
        sizes = [s for s in (own.get("psize_A"), fields.get("blob/psize_A")) if np.any(s)]
        unit, scale = ("Angst", sizes[0]) if sizes else ("", 1)
        columns[f"rlnOriginX{unit}"], columns[f"rlnOriginY{unit}"] = own["shift"].T * scale
    for label, name in (("rlnClassNumber", "class"), ("rlnRandomSubset", "split")):
        if name in own:
            columns[label] = own[name].astype(np.int64) + 1
    return {label: Column.from_array(values) for label, values in columns.items()}


def _location(fields: dict[str, Array]) -> Table:
    """Micrographs, positions and filaments, in cryoSPARC's form: its y may run against RELION's."""
    labels = {
        "rlnMicrographName": "location/micrograph_path",
        "csCenterXFraction": "location/center_x_frac",
        "csCenterYFraction": "location/center_y_frac",
        "csFilamentUid": "filament/filament_uid",
    }
    return {k: Column.from_array(fields[name]) for k, name in labels.items() if name in fields}
