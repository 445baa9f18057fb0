"""The 1024-byte header of an MRC2014 file.

mrcfile supplies the layout. Its readers are not used: they load or map all the pixels, and they
reject or misread headers without a machine stamp, which are common.
"""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.mrc.signs import is_unsigned, sample_bytes
from smhdenoise.formats.streams import is_compressed, open_input

HEADER_BYTES = 1024
LABEL = b"Written by smhdenoise"
_MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
_UNSUITED_MODES = {3: "complex", 4: "complex", 16: "colour", 101: "4-bit movie"}
_IMOD_STAMP = 1146047817


@dataclass(frozen=True, slots=True)
class MrcHeader:
    """Where the pixels of one MRC file lie, and what they are.

    shape : (nz, ny, nx).
    offset : of the first pixel, in bytes of the decompressed file.
    pixel_size : in Å; None where the header leaves it at 0.
    axes : which of x, y, z (1, 2, 3) runs along the sections, the rows and the columns.
    marked_as_stack : the header says "images" as the standard asks. Many stacks do not.
    surplus : bytes after the last pixel; 0 for a compressed file, whose length is not known.
    """

    path: Path
    shape: tuple[int, int, int]
    mode: int
    dtype: np.dtype
    offset: int
    pixel_size: float | None
    axes: tuple[int, int, int]
    space_group: int
    marked_as_stack: bool
    compressed: bool
    surplus: int

    @property
    def section_bytes(self) -> int:
        return self.shape[1] * self.shape[2] * self.dtype.itemsize

    @property
    def file_bytes(self) -> int:
        return self.offset + self.shape[0] * self.section_bytes

    def truncated(self, found: int) -> InputError:
        """The error for a file that ends after `found` bytes."""
        nz, ny, nx = self.shape
        return InputError(
            f"{self.path} is truncated: {nz:,} images of {nx} × {ny} pixels need "
            f"{self.file_bytes:,} bytes, but it has {found:,}. Copy or extract it again."
        )


def read_header(path: Path) -> MrcHeader:
    """Read the header and, unless the file is compressed, check the file's length against it."""
    with open_input(path) as stream:
        raw = stream.read(HEADER_BYTES)
        compressed = is_compressed(stream)
        length = os.fstat(stream.fileno()).st_size
    if len(raw) < HEADER_BYTES:
        raise InputError(
            f"{path} is empty, truncated or not an MRC file: it has {len(raw)} bytes, and the "
            f"header alone takes {HEADER_BYTES}. Copy or extract it again."
        )
    # A width below 2**16 is at least 2**16 with its bytes swapped, so it tells the byte order
    # even where the machine stamp is absent or wrong.
    order = "<" if raw[2:4] == b"\0\0" else ">"
    fields = np.frombuffer(raw, HEADER_DTYPE.newbyteorder(order))[0]
    nx, ny, nz, mode, extended = (int(fields[k]) for k in ("nx", "ny", "nz", "mode", "nsymbt"))
    if not (0 < nx < 1 << 16 and 0 < ny < 1 << 16 and nz >= 0 and extended >= 0):
        raise InputError(
            f"{path} is not an MRC file, or its header is damaged. "
            "Give an MRC stack (.mrcs, .mrc), a RELION .star file or a cryoSPARC .cs file."
        )
    if mode not in _MODES:
        raise InputError(
            f"{path} has MRC mode {mode} ({_UNSUITED_MODES.get(mode, 'unknown')} data), but "
            "particles need mode 0, 1, 2, 6 or 12. Save the images as float32 (mode 2)."
        )
    if nz == 0:
        raise InputError(f"{path} holds no images. Check the job that wrote it.")
    dtype = np.dtype(order + _MODES[mode])
    offset = HEADER_BYTES + extended
    surplus = 0 if compressed else length - offset - nx * ny * nz * dtype.itemsize
    pixel_size = float(fields["cella"]["x"]) / (int(fields["mx"]) if fields["mx"] > 0 else nx)
    header = MrcHeader(
        path=path.absolute(),
        shape=(nz, ny, nx),
        mode=mode,
        dtype=dtype,
        offset=offset,
        pixel_size=float(f"{pixel_size:.7g}") if 0 < pixel_size < np.inf else None,
        axes=(int(fields["maps"]), int(fields["mapr"]), int(fields["mapc"])),
        space_group=int(fields["ispg"]),
        marked_as_stack=bool(fields["ispg"] == 0 and fields["mz"] == 1),
        compressed=compressed,
        surplus=surplus,
    )
    if surplus < 0:
        raise header.truncated(length)
    if mode != 0:
        return header
    stamp, flags = np.frombuffer(raw, order + "i4", count=2, offset=152)
    if stamp == _IMOD_STAMP:
        unsigned = not flags & 1
    else:
        sample = sample_bytes(path, offset, nx * ny * nz)
        unsigned = is_unsigned(sample, float(fields["dmin"]), float(fields["dmax"]))
    return replace(header, dtype=np.dtype("u1")) if unsigned else header


def stack_header(n: int, box: int, pixel_size: float | None, float16: bool) -> Array:
    """The header record of a little-endian image stack, with its statistics marked unknown."""
    fields = np.zeros((), HEADER_DTYPE.newbyteorder("<"))
    side = box * (pixel_size or 0.0)
    values = {
        "nx": box, "ny": box, "nz": n, "mx": box, "my": box, "mz": 1,
        "mode": 12 if float16 else 2,
        "cella": (side, side, pixel_size or 0.0), "cellb": (90, 90, 90),
        "mapc": 1, "mapr": 2, "maps": 3,
        "dmin": 0, "dmax": -1, "dmean": -2, "rms": -1,
        "nversion": 20141, "map": b"MAP ", "machst": (0x44, 0x44, 0, 0), "nlabl": 1,
    }  # fmt: skip
    for name, value in values.items():
        fields[name] = value
    fields["label"][0] = LABEL
    return fields
