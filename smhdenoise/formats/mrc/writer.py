"""Writing an MRC stack in blocks, from several threads, processes or machines at once.

A client of a network file system may write back a whole page of which it changed a part. Two
machines whose blocks meet within a page would then undo each other. So other machines write whole
pages only, and hand the ends of their blocks to the process that created the file.
"""

import ctypes
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import NO_ROOM, InputError
from smhdenoise.formats.mrc.header import HEADER_BYTES, read_header, stack_header
from smhdenoise.imaging.screening import row_moments

#: In bytes. It is the largest page in common use, that of some Arm and POWER machines.
PAGE = 1 << 16


def statistics_of(sections: Array) -> Array:
    """(k, 4) the minimum, maximum, mean and variance of each of (k, ny, nx) sections."""
    pixels = math.prod(sections.shape[1:])
    return row_moments(sections.reshape(-1, pixels).astype("f4", copy=False)).T / [1, 1, 1, pixels]


def enter_statistics(header: Array, statistics: Array) -> None:
    """Complete a header, given the `statistics_of` all its sections. If some pixels are not
    finite, the header goes on saying that its statistics are unknown."""
    low, high, means, variances = statistics.T
    if len(means) and np.isfinite(statistics).all():
        header["dmin"], header["dmax"], header["dmean"] = low.min(), high.max(), means.mean()
        if header["mode"] != 12:  # mrcfile.validate overflows on float16, and rejects a true value
            header["rms"] = math.sqrt(variances.mean() + means.var())


@dataclass(frozen=True)
class BlockEnds:
    """The bytes of a block that share a page with other blocks, by their offset in the file; and
    the `statistics_of` the block's images."""

    pieces: dict[int, bytes]
    statistics: Array


@dataclass(frozen=True)
class StackWriter:
    """A stack of `n` images under construction. It holds no open file, so it can be pickled."""

    path: Path
    n: int
    box: int
    pixel_size: float | None
    float16: bool

    def created(self) -> "StackWriter":
        """Make the file at full length. It has no header, so is no MRC file, until `finish`."""
        self._lengthen(0)
        return self

    @classmethod
    def create(
        cls, path: Path, n: int, box: int, pixel_size: float | None, float16: bool = False
    ) -> "StackWriter":
        return cls(Path(path).absolute(), n, box, pixel_size, float16).created()

    def images_held(self) -> int:
        """How many images the file has by its header; 0 unless it is a whole stack of this kind."""
        try:
            header = read_header(self.path)
        except InputError:
            return 0
        same = (*header.shape[1:], header.mode) == (self.box, self.box, 12 if self.float16 else 2)
        return header.shape[0] * (same and header.offset == HEADER_BYTES and not header.compressed)

    def is_finished(self) -> bool:
        return self.images_held() == self.n and self.path.stat().st_size == self._offset(self.n)

    @contextmanager
    def growing(self) -> Iterator[None]:
        """Make room for n images in a stack that exists. Until `finish` its header counts only the
        old ones, and if the block fails the file has its old length."""
        size = self.path.stat().st_size
        self._lengthen(size)
        try:
            yield
        except BaseException:
            with suppress(OSError):
                os.truncate(self.path, size)
            raise

    def _lengthen(self, old_size: int) -> None:
        size = self._offset(self.n)
        with self.path.open("r+b" if old_size else "wb") as stream:
            try:
                _reserve(stream.fileno(), size)
                stream.truncate(size)
            except OSError as error:
                if error.errno not in NO_ROOM:
                    raise
                stream.truncate(old_size)
                raise InputError(
                    f"{self.path.parent} has no room for a stack of {size:,} bytes "
                    f"({error.strerror}). Free some space, or write elsewhere."
                ) from error

    def write(self, start: int, images: Array) -> Array:
        """Store (k, box, box) `images` from row `start` on, and return their statistics.

        This is for the threads of the process that created the file.
        """
        return self.write_ends(self.write_pages(start, images))

    def write_pages(self, start: int, images: Array) -> BlockEnds:
        """The part of `write` that any machine may do. Its result must go to `write_ends`."""
        if images.shape[1:] != (self.box, self.box) or not 0 <= start <= self.n - len(images):
            raise ValueError(f"images of shape {images.shape} at row {start} do not fit {self}")
        with np.errstate(over="ignore"):
            stored = np.ascontiguousarray(images, "<f2" if self.float16 else "<f4")
        statistics = statistics_of(stored)
        if self.float16 and not np.isfinite(statistics).all():
            overflowed = images[np.isinf(stored) & np.isfinite(images)]
            if overflowed.size:
                raise InputError(
                    f"A pixel value of {overflowed[0]:.6g} does not fit in float16, which ends "
                    "at ±65504. Write the stack as float32."
                )
        data, offset = stored.reshape(-1).view(np.uint8), self._offset(start)
        first = min(-offset % PAGE, len(data))
        last = first + (len(data) - first) // PAGE * PAGE
        self._put({offset + first: data[first:last].data})
        ends = (offset, data[:first]), (offset + last, data[last:])
        return BlockEnds(
            {place: piece.tobytes() for place, piece in ends if len(piece)}, statistics
        )

    def write_ends(self, ends: BlockEnds) -> Array:
        """The rest of `write`, in the process that created the file."""
        self._put(ends.pieces)
        return ends.statistics

    def finish(self, statistics: Iterable[Array]) -> None:
        """Write the header, given what every call of `write` returned."""
        whole = np.concatenate([np.empty((0, 4)), *statistics])
        if len(whole) != self.n:
            raise ValueError(f"{len(whole)} of {self.n} images were written")
        header = stack_header(self.n, self.box, self.pixel_size, self.float16)
        enter_statistics(header, whole)
        self._put({0: header.tobytes()})

    def _offset(self, row: int) -> int:
        return HEADER_BYTES + int(row) * self.box**2 * (2 if self.float16 else 4)

    def _put(self, pieces: Mapping[int, bytes | memoryview]) -> None:
        # Linux's NFS client reads the rest of a page first if the file is open for reading too.
        descriptor = os.open(self.path, os.O_WRONLY)
        try:
            for offset, piece in pieces.items():
                done = 0
                while done < len(piece):
                    done += os.pwrite(descriptor, piece[done:], offset + done)
        finally:
            os.close(descriptor)  # a network file system reports a full disk only here


def _reserve(descriptor: int, size: int) -> None:
    """Claim the disk space, where the file system can. Fails only if there is no room.

    `os.posix_fallocate` would write every block on a file system that cannot.
    """
    if sys.platform == "linux":
        fallocate = ctypes.CDLL(None, use_errno=True).fallocate
        failed = fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size))
        if failed and (code := ctypes.get_errno()) in NO_ROOM:
            raise OSError(code, os.strerror(code))
