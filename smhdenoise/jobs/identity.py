"""How `apply` knows a row again: by all that its result depends on, and never by its place.

The picks of a micrograph share their noise and their grey scale, so the result of each depends on
the pixels and the metadata of them all. A row's key is a digest of those, and of its place among
them. Rows with equal keys have equal results.
"""

import hashlib
import time
import zlib
from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, row_blocks, rows_by_label
from smhdenoise.formats.mrc.header import MrcHeader
from smhdenoise.formats.mrc.stack import Stack
from smhdenoise.particles import ImageSource, Particles
from smhdenoise.pipeline.further.admission import admitted, micrograph_labels, set_numbers
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.runtime import Runtime

#: Where an input names no micrographs, each run of so many images in a stack counts as one.
UNNAMED_IMAGES = 1000
#: A file's times vouch for its pixels only once it has been left alone for this long. Until then
#: they may lag: clocks differ between machines, and writes to a memory map are noted late.
QUIET_SECONDS = 120.0


def with_micrographs(particles: Particles) -> Particles:
    """If the input names none, it gets some that stay the same as it grows."""
    if particles.micrographs is not None:
        return particles
    stack = _stack(particles)
    runs = stack.files.astype(np.int64) << 32 | stack.sections // UNNAMED_IMAGES
    return replace(particles, micrographs=np.unique(runs, return_inverse=True)[1].astype(np.int32))


@dataclass(frozen=True)
class Pixels:
    """checksums : (n,) uint32, of each row's raw pixels.
    places : (n,) uint64, a digest of the image's index and of the state of its file. It is 0 if
        that state is too recent to tell that the pixels are still the same.
    """

    checksums: Array
    places: Array

    @classmethod
    def of(cls, particles: Particles, known: "Pixels | None", runtime: Runtime) -> "Pixels":
        """known : from an earlier round. Images whose files have not changed are not read again."""
        stack = _stack(particles)
        states = np.array([_state(header) for header in stack.headers], np.uint64)[stack.files]
        places = np.where(states > 0, states + stack.sections.astype(np.uint64), 0)
        checksums, found = np.zeros(len(stack), np.uint32), np.full(len(stack), -1)
        if known:
            found = find(places, known.places)
            checksums[found >= 0] = known.checksums[found[found >= 0]]
        unknown = np.flatnonzero(found < 0)
        tasks = (stack.take(unknown[part]) for part in row_blocks(len(unknown), stack.box**2))
        checksums[unknown] = [one for own in runtime.map(_checksums, tasks, None) for one in own]
        return cls(checksums, places)


@dataclass(frozen=True)
class Identity:
    """Of n rows.

    keys : (n,) uint64. ranks : (n,) each row's place among those of its micrograph.
    labels : (n,) from 0, equal for the rows of a micrograph.
    """

    keys: Array
    ranks: Array
    labels: Array

    @classmethod
    def of(cls, model: Store, particles: Particles, pixels: Pixels) -> "Identity":
        particles = admitted(model, particles)
        labels, distortions = micrograph_labels(model, particles), particles.distortions
        keys, ranks = np.empty(len(labels), np.uint64), np.empty(len(labels), np.int32)
        columns = pixels.checksums, set_numbers(model, particles), particles.ctf, particles.origins
        for rows in rows_by_label(labels):
            facts = [column[rows] for column in columns if column is not None]
            if distortions:
                group = distortions.group[rows]
                odd, matrices = distortions.odd[group], distortions.magnification[group]
                facts += [odd, matrices] if odd.any() or (matrices != np.eye(2)).any() else []
            whole = b"".join(values.tobytes() for values in facts)
            ranks[rows] = np.arange(len(rows))
            keys[rows] = _number(whole + bytes([particles.phase_flipped])) + ranks[rows].astype(
                "u8"
            )
        return cls(keys, ranks, labels)

    def rows_at(self, ranks: Array) -> Array:
        """(n,) for each row, the one that has this rank in its micrograph."""
        order = np.argsort(self.labels, kind="stable")
        return order[np.searchsorted(self.labels[order], self.labels) + ranks]


def find(wanted: Array, known: Array) -> Array:
    """The index among the `known` digests of each wanted one, or −1. A digest of 0 matches none.
    Of several that match, the one at the same index comes first."""
    if not len(known):
        return np.full(len(wanted), -1)
    order, own = np.argsort(known), np.arange(len(wanted)).clip(max=len(known) - 1)
    found = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
    found = np.where(known[own] == wanted, own, found)
    return np.where((known[found] == wanted) & (wanted > 0), found, -1)


def _stack(particles: Particles) -> Stack:
    assert isinstance(particles.images, Stack)
    return particles.images


def _state(header: MrcHeader) -> np.uint64:
    """Any program can set a file's time of modification, but none its time of change."""
    status = header.path.stat()
    if time.time() - max(status.st_mtime, status.st_ctime) < QUIET_SECONDS:
        return np.uint64(0)
    facts = header.path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return _number(ascii(facts).encode())


def _number(data: bytes) -> np.uint64:
    """A digest of 63 bits, to which an index can be added."""
    return np.uint64(int.from_bytes(hashlib.sha256(data).digest()[:8]) >> 1)


def _checksums(_: None, source: ImageSource) -> list[int]:
    return [zlib.crc32(image.data) for image in source.read()]
