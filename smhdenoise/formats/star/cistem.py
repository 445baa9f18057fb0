"""cisTEM's STAR files as the equivalent RELION tables."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.stacks.locate import absolute
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.relion import optics_groups, vector_column
from smhdenoise.formats.star.table import Column, Table, one_line, row_count

_POSITION, _STACK = "cisTEMPositionInStack", "cisTEMStackFilename"
_PHASE_SHIFT, _MICROGRAPH = "cisTEMPhaseShift", "cisTEMOriginalImageFilename"
_OPTICS = {
    "rlnVoltage": "cisTEMMicroscopeVoltagekV",
    "rlnSphericalAberration": "cisTEMMicroscopeCsMM",
    "rlnAmplitudeContrast": "cisTEMAmplitudeContrast",
    "rlnImagePixelSize": "cisTEMPixelSize",
}
_RENAMED = {
    "rlnDefocusU": "cisTEMDefocus1",
    "rlnDefocusV": "cisTEMDefocus2",
    "rlnDefocusAngle": "cisTEMDefocusAngle",
    "rlnPhaseShift": _PHASE_SHIFT,
    "rlnAngleRot": "cisTEMAnglePhi",
    "rlnAngleTilt": "cisTEMAngleTheta",
    "rlnAnglePsi": "cisTEMAnglePsi",
    "rlnRandomSubset": "cisTEMAssignedSubset",
}
_SHIFTS = {"rlnOriginXAngst": "cisTEMXShift", "rlnOriginYAngst": "cisTEMYShift"}
_TILTS = {"rlnBeamTiltX": "cisTEMBeamTiltX", "rlnBeamTiltY": "cisTEMBeamTiltY"}
_IMAGE_SHIFTS = ("cisTEMImageShiftY", "cisTEMImageShiftX")  # in the order of the Zernike terms
_OWN_NAMES = _OPTICS | _RENAMED | _SHIFTS | _TILTS
_CONVERTED = (_POSITION, _STACK, *_OWN_NAMES.values(), *_IMAGE_SHIFTS)
_SPELLINGS = {label.lower(): label for label in (*_CONVERTED, _MICROGRAPH)}


def is_cistem(tables: dict[str, Table]) -> bool:
    labels = {label.lower() for table in tables.values() for label in table}
    return "rlnimagename" not in labels and any(label.startswith("cistem") for label in labels)


def cistem_dataset(path: Path, tables: dict[str, Table], stacks: Sequence[Path] = ()) -> Dataset:
    """The particles of a parsed file. Columns that RELION has no label for keep their own.

    stacks : the stacks among the inputs. If the file names none, the only one of them is its
        stack, and becomes its companion.
    """
    raw = Dataset(path, "cisTEM STAR", _particle_table(path, tables))
    warnings: list[str] = []
    names, companions = _image_names(raw, stacks, warnings)
    optics, groups = _optics(raw)
    particles = {"rlnImageName": names, "rlnOpticsGroup": groups}
    particles |= {label: raw.particles[own] for label, own in _RENAMED.items() if own in raw}
    for label, own in _SHIFTS.items():
        if own in raw:  # cisTEM states where the particle is, and RELION the way back
            particles[label] = Column.from_array(0 - raw.numbers(own))
    if _PHASE_SHIFT in raw:
        particles["rlnPhaseShift"] = Column.from_array(_phase_shifts(raw, warnings))
    if "rlnRandomSubset" in particles and (particles["rlnRandomSubset"].numbers() < 1).all():
        del particles["rlnRandomSubset"]
    if _MICROGRAPH in raw and all(raw.particles[_MICROGRAPH]):
        particles["rlnMicrographName"] = raw.particles[_MICROGRAPH]
    rest = {k: v for k, v in raw.particles.items() if k not in _CONVERTED and k not in particles}
    return replace(
        raw,
        particles=particles | rest,
        optics=optics,
        companions=companions,
        warnings=tuple(warnings),
        field_names=_OWN_NAMES | {"rlnImageName": f"{_POSITION} @ {_STACK}"},
    )


def _particle_table(path: Path, tables: dict[str, Table]) -> Table:
    found = [t for t in tables.values() if _POSITION.lower() in map(str.lower, t)]
    if len(found) != 1 or not row_count(found[0]):
        raise InputError(
            f"{path} has cisTEM's labels, but not one table of particles with a {_POSITION} "
            "column. Export the refinement package from cisTEM again."
        )
    table = {_SPELLINGS.get(label.lower(), label): column for label, column in found[0].items()}
    if len(table) < len(found[0]):
        raise InputError(f"{path} has two labels that differ only in case. Remove one.")
    return table


def _image_names(
    raw: Dataset, given: Sequence[Path], warnings: list[str]
) -> tuple[Column, tuple[Path, ...]]:
    """The names, and those of the `given` stacks that they use."""
    positions = raw.numbers(_POSITION)
    raw.require(
        (positions >= 1) & (positions % 1 == 0),
        _POSITION,
        "is not a place in the stack, counted from 1. Correct it.",
    )
    stacks = raw.particles.get(_STACK, Column())
    used: tuple[Path, ...] = ()
    if any(stacks):
        named = np.fromiter(map(bool, stacks), bool, len(raw))
        raw.require(named, _STACK, "is empty, although other rows name a stack. Fill it in.")
    else:
        used = tuple(given) if len(given) == 1 else ()
        stack = os.fsencode(absolute(used[0])) if used else _stack_beside(raw.path, warnings)
        stacks = Column.constant(one_line(stack), len(raw))
    pairs = zip(positions.astype(np.int64), stacks, strict=True)
    return Column.of(b"%06d@%s" % pair for pair in pairs), used


def _stack_beside(path: Path, warnings: list[str]) -> bytes:
    found = [s for suffix in (".mrc", ".mrcs") if (s := path.with_suffix(suffix)).is_file()]
    if len(found) != 1:
        raise InputError(
            f"{path} is cisTEM's, and names no stack in {_STACK}. Give its one stack as a second "
            "input."
        )
    warnings.append(f"{path} names no stack, so its images are read from {found[0]}.")
    return os.fsencode(found[0].name)


def _optics(raw: Dataset) -> tuple[Table, Column]:
    shared = {label: raw.numbers(own) for label, own in _OPTICS.items() if own in raw}
    for labels in (_TILTS, {own: own for own in _IMAGE_SHIFTS}):
        values = {label: raw.numbers(own, 0) for label, own in labels.items()}
        if any(column.any() for column in values.values()):
            shared |= values
    optics, groups = optics_groups(shared, len(raw))
    if _IMAGE_SHIFTS[0] in optics:  # the phase of the recorded spectrum has 2π k·shift
        odd = np.zeros((row_count(optics), 6))
        odd[:, :2] = 2 * np.pi * np.transpose([optics.pop(own).numbers() for own in _IMAGE_SHIFTS])
        optics["rlnOddZernike"] = vector_column(odd)
    return optics, groups


def _phase_shifts(raw: Dataset, warnings: list[str]) -> Array:
    """In degrees. cisTEM reads this column as degrees, but writes it in radians."""
    shifts = raw.numbers(_PHASE_SHIFT)
    if not 0 < np.abs(shifts).max() <= 2 * np.pi:
        return shifts
    warnings.append(f"{raw.path}: no {_PHASE_SHIFT} is above 2π, so they are read as radians.")
    return np.degrees(shifts)
