"""Small input files, made without the package's own writers."""

import struct
from pathlib import Path

import numpy as np
import pytest

from smhdenoise.formats.outputs.columns import Findings

SHARED = Path(__file__).resolve().parents[3] / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared/data is absent")

MODES = {"i1": 0, "i2": 1, "f4": 2, "u2": 6, "f2": 12}
OPTICS = {
    "rlnOpticsGroup": [1],
    "rlnOpticsGroupName": ["opticsGroup1"],
    "rlnVoltage": ["300.000000"],
    "rlnSphericalAberration": [2.7],
    "rlnAmplitudeContrast": [0.1],
    "rlnImagePixelSize": ["2.000000"],
    "rlnImageSize": [8],
    "rlnImageDimensionality": [2],
}


def images(n=4, box=8, seed=0):
    """Whole numbers that every MRC mode holds exactly."""
    return np.random.default_rng(seed).integers(0, 100, (n, box, box)).astype(np.float32)


def mrc_bytes(data, dtype="<f4", pixel_size=0.0, extended=b"", space_group=0, stamped=True):
    order = dtype[0]
    nz, ny, nx = data.shape
    mz = nz if space_group else 1
    header = bytearray(1024)
    struct.pack_into(order + "4i", header, 0, nx, ny, nz, MODES[dtype[1:]])
    struct.pack_into(order + "3i3f", header, 28, nx, ny, mz, *np.array([nx, ny, mz]) * pixel_size)
    struct.pack_into(order + "3i", header, 64, 1, 2, 3)
    struct.pack_into(order + "2i", header, 88, space_group, len(extended))
    if stamped:
        header[208:214] = b"MAP " + (b"DD" if order == "<" else b"\x11\x11")
    return bytes(header) + extended + data.astype(dtype).tobytes()


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def save_mrc(path, data, **form):
    return save(path, mrc_bytes(data, **form))


def star_text(**tables):
    """Tables of `{label: values}`. A column that is None is left out."""
    lines = []
    for name, table in tables.items():
        table = {label: values for label, values in table.items() if values is not None}
        lines += ["", "# version 30001", "", f"data_{name}", "", "loop_"]
        lines += [f"_{label} #{i}" for i, label in enumerate(table, 1)]
        lines += [" ".join(map(str, row)) for row in zip(*table.values(), strict=True)]
    return "\n".join(lines) + "\n"


def particle_columns(stack="Extract/job001/a.mrcs"):
    return {
        "rlnImageName": [f"{i:06d}@{stack}" for i in (1, 2, 3, 4)],
        "rlnOpticsGroup": [1] * 4,
        "rlnDefocusU": [10000.5, 11000, 12000, 13000],
        "rlnDefocusV": [10100, 11100, 12100, 13100],
        "rlnDefocusAngle": [10, -20, 30, 40],
        "rlnOriginXAngst": [2, 4, -6, 0],
        "rlnOriginYAngst": [-1, 3, 5, 0],
        "rlnAnglePsi": ["15.123456789", 25, 35, 45],
        "rlnRandomSubset": [1, 2, 2, 1],
        "rlnMicrographName": ["001", "002", "1e3", "004"],
    }


def project(root, optics=None, seed=0, **columns):
    """A RELION project of four particles, with changes to its columns. Returns its STAR file."""
    save_mrc(root / "Extract/job001/a.mrcs", images(seed=seed))
    text = star_text(optics=OPTICS | (optics or {}), particles=particle_columns() | columns)
    return save(root / "Extract/job001/particles.star", text)


def cs_fields(stack="J1/extract/a.mrc"):
    """The particles of `project`, as cryoSPARC holds them."""
    columns = particle_columns()
    shifts = np.array([columns["rlnOriginXAngst"], columns["rlnOriginYAngst"]]).T / 4
    return {
        "uid": np.array([2**64 - 1, 7, 2**63 + 1, 2**63], np.uint64),
        "blob/path": np.array([stack] * 4, "S"),
        "blob/idx": np.arange(4, dtype=np.uint32),
        "blob/shape": np.full((4, 2), 8, np.uint32),
        "blob/psize_A": np.full(4, 2, np.float32),
        "ctf/accel_kv": np.full(4, 300, np.float32),
        "ctf/cs_mm": np.full(4, 2.7, np.float32),
        "ctf/amp_contrast": np.full(4, 0.1, np.float32),
        "ctf/df1_A": np.float32(columns["rlnDefocusU"]),
        "ctf/df2_A": np.float32(columns["rlnDefocusV"]),
        "ctf/df_angle_rad": np.float32(np.radians(columns["rlnDefocusAngle"])),
        "alignments3D/shift": np.float32(shifts),
        "alignments3D/psize_A": np.full(4, 4, np.float32),
        "alignments3D/pose": np.float32([[0, 0.5, 0]] * 4),
        "alignments3D/split": np.array([0, 1, 1, 0], np.uint32),
    }


def save_cs(path, fields, rows=slice(None)):
    count = len(next(iter(fields.values())))
    records = np.zeros(count, [(name, v.dtype, v.shape[1:]) for name, v in fields.items()])
    for name, values in fields.items():
        records[name] = values
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as stream:
        np.save(stream, records[rows])
    return path


def assert_standard_reading(particles):
    """That these are the particles of `project`."""
    np.testing.assert_array_equal(particles.images.read(), images())
    assert particles.pixel_size == pytest.approx(2)
    np.testing.assert_allclose(
        particles.ctf[0].tolist(), (10000.5, 10100, 10, 300, 2.7, 0.1, 0, 0, 1, 0), rtol=1e-6
    )
    np.testing.assert_allclose(particles.ctf["defocus_angle"], [10, -20, 30, 40], rtol=1e-6)
    np.testing.assert_allclose(particles.origins, [[-0.5, 1], [1.5, 2], [2.5, -3], [0, 0]])
    assert particles.halves.tolist() == [1, 2, 2, 1]


def findings(scores, coordinates=None, originals=None):
    reasons = np.where(np.asarray(scores) < 0.5, "empty", "none")
    originals = np.arange(len(scores)) if originals is None else np.array(originals)
    return Findings(scores, reasons, originals, coordinates)
