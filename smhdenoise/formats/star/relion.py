"""RELION particle files: finding the tables in any layout from 3.0 to 5, and making new ones."""

from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.reader import read_star
from smhdenoise.formats.star.table import Column, Table, row_count

#: The label of each field of `imaging.ctf.CTF_DTYPE`.
CTF_LABELS = {
    "defocus_u": "rlnDefocusU",
    "defocus_v": "rlnDefocusV",
    "defocus_angle": "rlnDefocusAngle",
    "voltage": "rlnVoltage",
    "cs": "rlnSphericalAberration",
    "amplitude_contrast": "rlnAmplitudeContrast",
    "phase_shift": "rlnPhaseShift",
    "bfactor": "rlnCtfBfactor",
    "scale": "rlnCtfScalefactor",
    "premultiplied": "rlnCtfDataAreCtfPremultiplied",
}
MICROSCOPE_LABELS = ("rlnVoltage", "rlnSphericalAberration", "rlnAmplitudeContrast")
ANGLE_LABELS = ("rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi")
EVEN_LABEL, ODD_LABEL = "rlnEvenZernike", "rlnOddZernike"
TILT_LABELS = ("rlnBeamTiltX", "rlnBeamTiltY")
MATRIX_LABELS = ("rlnMagMat00", "rlnMagMat01", "rlnMagMat10", "rlnMagMat11")
CORRECTED = "rlnCtfDataAreCtfCorrected"
PHASE_FLIPPED = "rlnCtfDataArePhaseFlipped"

# STAR labels have no case. These are the ones whose absence would change the reading.
_SPELLINGS = {
    label.lower(): label
    for label in (
        *CTF_LABELS.values(), CORRECTED, PHASE_FLIPPED, "rlnImageName", "rlnOpticsGroup",
        "rlnImagePixelSize", "rlnImageSize", "rlnMagnification", "rlnDetectorPixelSize",
        "rlnOriginX", "rlnOriginY", "rlnOriginXAngst", "rlnOriginYAngst", "rlnRandomSubset",
        EVEN_LABEL, ODD_LABEL, *TILT_LABELS, *MATRIX_LABELS,
    )
}  # fmt: skip


def read_relion(path: Path) -> Dataset:
    """The particles of a STAR file. Other kinds of RELION file are refused."""
    return relion_dataset(path, read_star(path))


def relion_dataset(path: Path, tables: dict[str, Table]) -> Dataset:
    """The same, of a file that is already parsed."""
    tables = {name: _respelled(path, table) for name, table in tables.items()}
    _refuse_tomography(path, tables)
    particles = tables.pop(_particle_block(path, tables))
    if not row_count(particles):
        raise InputError(f"{path} lists no particles. Check the job that wrote it.")
    optics = next((tables.pop(name) for name in list(tables) if name.lower() == "optics"), {})
    if optics and not row_count(optics):
        raise InputError(f"{path} has an optics table without rows. Add the optics groups.")
    layout = "RELION 3.1+ STAR" if optics else "RELION 3.0 STAR"
    dataset = Dataset(path, layout, particles, optics, tables)
    dataset.require(
        dataset.numbers("rlnImageDimensionality", 2) != 3,
        "rlnImageDimensionality",
        "marks subtomograms (tomography data). Give 2-D single-particle images.",
    )
    return dataset


def optics_groups(values: dict[str, Array], count: int) -> tuple[Table, Column]:
    """An optics table with a group for each distinct combination of the (count,) `values`.

    Groups are numbered in order of appearance. Also returns the particles' `rlnOpticsGroup`.
    """
    key = np.zeros(count, np.int64)
    first = key[:1]
    for column in values.values():
        codes = np.unique(column, return_inverse=True)[1]
        _, first, key = np.unique(key * count + codes, return_index=True, return_inverse=True)
    numbers = range(1, len(first) + 1)
    optics = {
        "rlnOpticsGroup": Column.of(b"%d" % i for i in numbers),
        "rlnOpticsGroupName": Column.of(b"opticsGroup%d" % i for i in numbers),
        **{label: Column.from_array(column[np.sort(first)]) for label, column in values.items()},
    }
    return optics, Column.from_array(np.argsort(np.argsort(first))[key] + 1)


def vector_column(values: Array) -> Column:
    """(n, count) numbers as RELION's lists, such as [0,1.5,-2]."""
    return Column.of(b"[%s]" % b",".join(b"%.10g" % v for v in row) for row in values + 0.0)


def _respelled(path: Path, table: Table) -> Table:
    respelled = {_SPELLINGS.get(label.lower(), label): column for label, column in table.items()}
    if len({label.lower() for label in table}) < len(table):
        raise InputError(f"{path} has two labels that differ only in case. Remove one.")
    return respelled


def _particle_block(path: Path, tables: dict[str, Table]) -> str:
    names = [name for name, table in tables.items() if "rlnImageName" in table]
    if len(names) > 1 or (names and names != ["particles"] and "particles" in tables):
        raise InputError(
            f"{path} has several particle tables, among them data_{names[0]}. "
            "Save each as its own file, and give those as separate inputs."
        )
    if not names:
        micrographs = any("rlnMicrographName" in table for table in tables.values())
        holds = "lists micrographs or coordinates" if micrographs else "lists no particles"
        raise InputError(
            f"{path} {holds}: it has no rlnImageName column. Give the particles.star of an "
            "extraction or selection, or the run_data.star of a refinement."
        )
    return names[0]


def _refuse_tomography(path: Path, tables: dict[str, Table]) -> None:
    for table in tables.values():
        for label, column in table.items():
            tilt_stacks = label == "rlnTomoSubTomosAre2DStacks" and (column.numbers() == 1).any()
            if tilt_stacks or label in ("rlnTomoName", "rlnTomoVisibleFrames"):
                raise InputError(
                    f"{path} holds tomography data (it has {label}). "
                    "Give 2-D single-particle images."
                )
