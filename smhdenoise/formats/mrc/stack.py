"""Particle images spread over any number of MRC files."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.limits import MAX_BOX, MAX_PARTICLES
from smhdenoise.formats.mrc.header import MrcHeader, read_header
from smhdenoise.formats.streams import open_input, plain_suffix, read_chunks


@dataclass(frozen=True, eq=False)
class Stack:
    """An `ImageSource` whose image i is section `sections[i]` of `headers[files[i]]`.

    files, sections : (n,) integers, counted from 0.
    """

    headers: tuple[MrcHeader, ...]
    files: Array
    sections: Array
    box: int

    @classmethod
    def whole(cls, header: MrcHeader) -> "Stack":
        """Every section of one file."""
        n, _, box = header.shape
        return cls((header,), np.zeros(n, np.int32), np.arange(n, dtype=np.int32), box)

    @classmethod
    def concatenate(cls, stacks: Sequence["Stack"]) -> "Stack":
        """Stacks of one box size, end to end."""
        headers: list[MrcHeader] = []
        files = []
        for stack in stacks:
            files.append(stack.files + len(headers))
            headers += stack.headers
        sections = np.concatenate([stack.sections for stack in stacks])
        return cls(tuple(headers), np.concatenate(files), sections, stacks[0].box)

    @property
    def pixel_size(self) -> float | None:
        """In Å, from the first header that states one."""
        return next((h.pixel_size for h in self.headers if h.pixel_size), None)

    def __len__(self) -> int:
        return len(self.sections)

    def take(self, rows: Array | slice) -> "Stack":
        """The given rows, with the headers of only their own files."""
        used, files = np.unique(self.files[rows], return_inverse=True)
        headers = tuple(self.headers[i] for i in used)
        return Stack(headers, files.astype(np.int32), self.sections[rows].copy(), self.box)

    def read(self, compiled: bool = True) -> Array:
        """(n, box, box) float32. Each file is opened once, read front to back and closed.

        compiled : whether a kernel converts float16. Loading it pays only in a pass over many.
        """
        images = np.empty((len(self), self.box, self.box), np.float32)
        order = np.lexsort((self.sections, self.files))
        bounds = np.searchsorted(self.files[order], np.arange(len(self.headers) + 1))
        for header, (start, stop) in zip(self.headers, pairwise(bounds), strict=True):
            if start < stop:
                rows = order[start:stop]
                _read_sections(header, self.sections[rows], images, rows, compiled)
        return images

    def unpacked(self, directory: Path | None) -> "Stack":
        """The same images, with each compressed file replaced by a plain copy in `directory`.

        Without a directory, the copies go to a temporary one that is removed on exit.
        """
        copies = {h: _unpack(h, directory) for h in dict.fromkeys(self.headers) if h.compressed}
        return replace(self, headers=tuple(copies.get(h, h) for h in self.headers))


def read_stack_header(path: Path) -> MrcHeader:
    """The header of a file that must hold square particle images."""
    header = read_header(path)
    nz, ny, nx = header.shape
    if max(nx, ny) > MAX_BOX:
        raise InputError(
            f"{path} has images of {nx} × {ny} pixels, above the largest box of {MAX_BOX}: it "
            "looks like a micrograph, a movie or a tomogram. Extract or downsample the particles."
        )
    if nx != ny:
        raise InputError(
            f"{path} has images of {nx} × {ny} pixels, which are not square. If it is a "
            "micrograph or a tomogram, extract particles into square boxes first."
        )
    if 401 <= header.space_group <= 630:
        raise InputError(f"{path} is a stack of 3-D volumes. Give 2-D particle images.")
    if nz > MAX_PARTICLES:
        raise InputError(
            f"{path} declares {nz:,} images, above the limit of {MAX_PARTICLES:,}. Split it."
        )
    return header


def refuse_map(header: MrcHeader) -> None:
    """Refuse a cube of pixels that neither its name nor its header declares to be a stack."""
    nz, _, nx = header.shape
    if nz == nx and not header.marked_as_stack and plain_suffix(header.path) != ".mrcs":
        raise InputError(
            f"{header.path} looks like a 3-D map of {nx}³ voxels, not a particle stack. "
            f"If it does hold {nz} particle images, give it the extension .mrcs."
        )


def _read_sections(
    header: MrcHeader, sections: Array, images: Array, rows: Array, compiled: bool
) -> None:
    """Fill `images[rows]` from ascending `sections`, with one read for each unbroken run."""
    breaks = np.flatnonzero((np.diff(sections) != 1) | (np.diff(rows) != 1)) + 1
    with open_input(header.path) as stream:
        for start, stop in pairwise([0, *breaks.tolist(), len(rows)]):
            target = images[rows[start] : rows[start] + stop - start]
            direct = header.dtype == target.dtype
            stored = target if direct else np.empty(target.shape, header.dtype)
            stream.seek(header.offset + int(sections[start]) * header.section_bytes)
            if stream.readinto(stored.reshape(-1).view(np.uint8).data) != stored.nbytes:
                raise header.truncated(stream.seek(0, 2))
            if compiled and stored.dtype == np.float16:
                from smhdenoise.kernels.pixels import from_float16  # this loads Numba

                from_float16(stored.view(np.int16).ravel(), target.view(np.int32).ravel())
            elif not direct:
                with np.errstate(invalid="ignore"):  # a signalling NaN passes as any other
                    target[...] = stored


@cache
def _temporary_directory() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="smhdenoise-")


def _unpack(header: MrcHeader, directory: Path | None) -> MrcHeader:
    directory = (directory or Path(_temporary_directory().name)).absolute()
    written = 0
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=directory, suffix=".mrcs", delete=False) as copy:
            for chunk in read_chunks(header.path, 1 << 22):
                if written >= header.file_bytes:  # whatever follows the images is not needed
                    break
                written += copy.write(chunk)
    except OSError as error:
        raise InputError(
            f"{header.path} cannot be unpacked into {directory}: {error.strerror}. "
            f"Make room for {header.file_bytes:,} bytes there, or unpack the file yourself."
        ) from error
    if written < header.file_bytes:
        raise header.truncated(written)
    return replace(header, path=Path(copy.name), compressed=False)
