"""cryoSPARC's poses, shifts, classes and half-sets as RELION's columns."""

import re
from collections.abc import Sequence

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.cryosparc.records import Records
from smhdenoise.formats.star.relion import ANGLE_LABELS
from smhdenoise.formats.star.table import Column, Table

_SINGLE, _MULTI, _FLAT = "alignments3D", "alignments3D_multi", "alignments2D"
_CLASS = re.compile("alignments_class_([0-9]{1,6})")
_KINDS = {
    "pose": "triple",
    "shift": "pair",
    "psize_A": "number",
    "class": "integer",
    "split": "integer",
    "class_posterior": "number",
}
_SHAPES = {"pose": (3,), "shift": (2,), "psize_A": (), "split": ()}

#: The fields of one alignment, without their prefix.
Alignment = dict[str, Array]


def alignment_kind(name: str) -> str | None:
    """The kind of a field that is read here, for `read_joined`."""
    prefix, _, own = name.partition("/")
    if own not in _KINDS:
        return None
    if prefix == _MULTI:
        return "numbers"
    if prefix == _FLAT:
        return None if own == "split" else "number" if own == "pose" else _KINDS[own]
    return _KINDS[own] if prefix == _SINGLE or _CLASS.fullmatch(prefix) else None


def alignment_columns(sets: Sequence[Records]) -> list[Table]:
    """The columns of each set of particles.

    A split of 0 throughout is not set, unless another set is the other half.
    """
    found = [_columns(records) for records in sets]
    halves = [own["rlnRandomSubset"] for own in found if "rlnRandomSubset" in own]
    if not any((own == 2).all() for own in halves):
        for own in found:
            if np.all(own.get("rlnRandomSubset") == 1):
                del own["rlnRandomSubset"]
    return [{label: Column.from_array(values) for label, values in own.items()} for own in found]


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


def _columns(records: Records) -> dict[str, Array]:
    """The 3-D alignments where there are any, else the 2-D."""
    single, (likeliest, source) = _under(records, _SINGLE), _likeliest(records)
    newer = source in records.own and _SINGLE not in records.own
    own = single
    if likeliest and (newer or not single):
        own = likeliest if "shift" in likeliest else single | likeliest
    columns = {}
    if "pose" in own:
        angles = euler_angles(own["pose"].astype(np.float64)).astype(np.float32)
        columns = dict(zip(ANGLE_LABELS, angles.T, strict=True))
    elif not own and "pose" in (own := _under(records, _FLAT)):
        columns["rlnAnglePsi"] = np.degrees(own["pose"])
    if "shift" in own:
        # Shifts count pixels of the alignment, which may have run on rescaled images.
        sizes = [s for s in (own.get("psize_A"), records.fields.get("blob/psize_A")) if np.any(s)]
        unit, scale = ("Angst", sizes[0]) if sizes else ("", 1)
        columns[f"rlnOriginX{unit}"], columns[f"rlnOriginY{unit}"] = own["shift"].T * scale
    if "class" in own:
        columns["rlnClassNumber"] = own["class"].astype(np.int64) + 1
    if likeliest and own is single:
        columns["csLikeliestClass"] = likeliest["class"] + 1
    if splits := [one["split"] for one in (own, single, likeliest) if "split" in one]:
        columns["rlnRandomSubset"] = next(filter(np.any, splits), splits[0]).astype(np.int64) + 1
    return columns


def _under(records: Records, prefix: str) -> Alignment:
    parts = ((name.partition("/"), values) for name, values in records.fields.items())
    return {own: values for (first, _, own), values in parts if first == prefix}


def _likeliest(records: Records) -> tuple[Alignment, str | None]:
    """Each particle's alignment to its likeliest class, and a prefix of the fields that gave it."""
    matches = (_CLASS.fullmatch(name.partition("/")[0]) for name in records.fields)
    prefixes = dict(sorted({(int(match[1]), match[0]) for match in matches if match}))
    stacked, source, numbers = _under(records, _MULTI), _MULTI, None
    if prefixes and (not stacked or records.own.intersection(prefixes.values())):
        classes = [_under(records, prefix) for prefix in prefixes.values()]
        shared = set(classes[0]).intersection(*classes)
        stacked = {name: np.stack([one[name] for one in classes], axis=1) for name in shared}
        source, numbers = next(iter(prefixes.values())), np.array(list(prefixes))
        if len(classes) == 1:
            stacked["class_posterior"] = np.ones((len(records), 1))
    elif not stacked:
        return {}, None
    if "class_posterior" not in stacked:
        records.warnings.append(
            f"{records.paths[0]} lacks a class_posterior for {source} or another class, so the "
            "classes and their poses are not used."
        )
        return {}, None
    posterior = np.nan_to_num(stacked["class_posterior"]).reshape(len(records), -1)
    best = posterior.argmax(axis=1)
    chosen = {"class": best if numbers is None else numbers[best]}
    for name in _SHAPES.keys() & stacked.keys():
        values, shape = stacked[name], _SHAPES[name]
        if values.shape[1:] == (posterior.shape[1], *shape):
            chosen[name] = values[np.arange(len(best)), best]
        elif values.shape[1:] in (shape, (1, *shape)):  # one for all the classes
            chosen[name] = values.reshape(-1, *shape)
        else:
            raise InputError(
                f"{records.paths[0]}: {source}/{name} has the shape {values.shape[1:]}, which does "
                f"not fit {posterior.shape[1]} classes. Export the particles again."
            )
    return chosen, source
