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
from smhdenoise.formats.mrc.header import HEADER_BYTES, stack_header
from smhdenoise.imaging.screening import row_moments

#: In bytes. It is the largest page in common use, that of some Arm and POWER machines.
PAGE = 1 << 16


@dataclass(frozen=True)
class Stats:
    """Statistics of some pixels; `+` merges two. `scatter` is the sum of squared deviations."""

    count: int = 0
    minimum: float = math.inf
    maximum: float = -math.inf
    mean: float = 0.0
    scatter: float = 0.0

    @classmethod
    def of(cls, pixels: Array) -> "Stats":
        if pixels.size == 0:
            return cls()
        rows = pixels.reshape(
            -1, pixels.shape[-1] * pixels.shape[-2] if pixels.ndim > 2 else pixels.size
        )
        low, high, means, scatter = row_moments(rows)
        with np.errstate(invalid="ignore"):
            mean = float(means.mean())
            total = float(scatter.sum() + rows.shape[1] * ((means - mean) ** 2).sum())
        return cls(pixels.size, float(low.min()), float(high.max()), mean, total)

    def __add__(self, other: "Stats") -> "Stats":
        count = self.count + other.count
        gap, share = other.mean - self.mean, other.count / max(count, 1)
        return Stats(
            count,
            min(self.minimum, other.minimum),
            max(self.maximum, other.maximum),
            self.mean + gap * share,
            self.scatter + other.scatter + gap * gap * self.count * share,
        )


@dataclass(frozen=True)
class BlockEnds:
    """The bytes of a block that share a page with other blocks, by their offset in the file; and
    the statistics of the whole block."""

    pieces: dict[int, bytes]
    stats: Stats


@dataclass(frozen=True)
class StackWriter:
    """A stack of `n` images under construction. It holds no open file, so it can be pickled."""

    path: Path
    n: int
    box: int
    pixel_size: float | None
    float16: bool

    @classmethod
    def create(
        cls, path: Path, n: int, box: int, pixel_size: float | None, float16: bool = False
    ) -> "StackWriter":
        """Make the file at full length. It has no header, so is no MRC file, until `finish`."""
        writer = cls(Path(path).absolute(), n, box, pixel_size, float16)
        writer._lengthen(0)
        return writer

    def holds(self, count: int) -> bool:
        """Whether the file is a stack of this kind, with at least so many images."""
        try:
            with self.path.open("rb") as stream:
                start = stream.read(16)
        except OSError:
            return False
        nx, ny, nz, mode = np.frombuffer(start.ljust(16, b"\0"), "<i4")
        same = (nx, ny, mode) == (self.box, self.box, 12 if self.float16 else 2)
        return bool(same and nz >= count and self.path.stat().st_size >= self._offset(count))

    @contextmanager
    def growing(self, count: int) -> Iterator[None]:
        """Make room behind the first so many images of the file, which may be none. Until `finish`
        its header counts only those, and if the block fails the file is as it was."""
        size = self.path.stat().st_size if count else 0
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

    def write(self, start: int, images: Array) -> Stats:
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
        stats = Stats.of(stored.astype(np.float32, copy=False))
        if self.float16 and not math.isfinite(stats.mean):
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
        return BlockEnds({place: piece.tobytes() for place, piece in ends if len(piece)}, stats)

    def write_ends(self, ends: BlockEnds) -> Stats:
        """The rest of `write`, in the process that created the file."""
        self._put(ends.pieces)
        return ends.stats

    def finish(self, stats: Iterable[Stats]) -> None:
        """Write the header, given what every call of `write` returned."""
        total = sum(stats, Stats())
        if total.count != self.n * self.box**2:
            raise ValueError(f"{total.count // self.box**2} of {self.n} images were written")
        header = stack_header(self.n, self.box, self.pixel_size, self.float16)
        if total.count and math.isfinite(total.scatter):
            header["dmin"], header["dmax"] = total.minimum, total.maximum
            header["dmean"] = total.mean
            if not self.float16:  # mrcfile.validate overflows on float16, and rejects a true value
                header["rms"] = math.sqrt(total.scatter / total.count)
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
