"""The first pass over all pixels: faults, grey scales and shared noise."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, blocks, joined
from smhdenoise.imaging import normalization, repeats
from smhdenoise.imaging.normalization import GrayScales, Normalized
from smhdenoise.imaging.screening import Mended, screen
from smhdenoise.imaging.survey import pass_rows
from smhdenoise.particles import ImageSource, Particles
from smhdenoise.pipeline.listing import Listing
from smhdenoise.runtime import Runtime

#: Picks further apart than this share of the box are never taken for one particle.
FURTHEST = 0.25


@dataclass(frozen=True)
class _Seen:
    faults: Array
    mended: Array
    gray: Array
    signatures: repeats.Signatures


@dataclass(frozen=True)
class Inspection:
    """What single images and pairs of them show, for all n rows of the input.

    images : normalised. faults : (n,) codes of `imaging.screening`.
    mended : (n,) mask of those that had hot pixels.
    copies : (n,) the first row of the same set with the identical image.
    pairs, moves : (k, 2) other rows of one set that share their noise, and `repeats.offsets`.
    across : the images whose noise is in both half-sets, if those are kept apart.
    """

    images: Normalized
    faults: Array
    mended: Array
    copies: Array
    pairs: Array
    moves: Array
    across: int

    def distinct(self, rows: Array) -> Array:
        """Those of these rows that are sound, and no copy of another."""
        return rows[(self.copies[rows] == rows) & (self.faults[rows] == 0)]

    def listing(self, rows: Array, radius: float, colors: Array) -> tuple[Array, Listing]:
        """The rows that stand for these of one set, and their listing.

        radius : of the particle. Two picks that are nearer than this cannot be of two.
        colors : of all rows of the input.
        """
        n, gray = len(self.faults), self.images.gray[rows]
        original, offset = repeats.originals(n, self.pairs, self.moves, min(radius, FURTHEST))
        kept, image = np.unique(original[self.copies[rows]], return_inverse=True)
        return kept, Listing(
            rows, image, offset[self.copies[rows]], gray.level, gray.scale, colors[rows]
        )


def inspect(particles: Particles, sets: list[Array], runtime: Runtime) -> Inspection:
    """sets : the rows of each. Nothing that is found of one depends on another."""
    source, n = particles.images, len(particles.images)
    parts = blocks(n, 2 * pass_rows(source.box))
    # The speckles are the largest array of a large set, so they are never held twice.
    speckle = np.empty((n, repeats.speckle_size(source.box)), np.int8)

    def keep(rows: slice, own: _Seen) -> _Seen:
        speckle[rows] = own.signatures.speckle
        return replace(own, signatures=replace(own.signatures, speckle=np.empty(0)))

    seen = joined(list(runtime.map(_see, parts, None, "Inspecting", load=source.take, keep=keep)))
    seen = replace(seen, signatures=replace(seen.signatures, speckle=speckle))
    sound, first = seen.faults == 0, repeats.first_copies(seen.signatures)
    twice = np.zeros(n, bool) if particles.ctf is None else particles.ctf["premultiplied"] > 0
    copies, number, grays, noisy = np.arange(n), np.empty(n, np.int32), [], np.zeros(n, bool)
    for index, rows in enumerate(sets):
        number[rows], own = index, rows[sound[rows]]
        _, earliest, which = np.unique(first[own], return_index=True, return_inverse=True)
        copies[own] = own[earliest[which]]
        counted = sound[rows] & (copies[rows] == rows)
        grays.append(GrayScales.of(seen.gray[rows], counted, twice[rows], source.box))
        noisy[own] = normalization.is_noisy(seen.gray[own])
    gray = joined(grays)[np.argsort(np.concatenate(sets))][copies]
    images = Normalized(Mended(source, seen.mended), gray, sound)

    # Without noise, two images that agree may just as well be two particles in the same view.
    rows = np.flatnonzero(noisy & (copies == np.arange(n)))
    keys = [particles.micrographs, None if particles.ctf is None else particles.ctf["defocus_u"]]
    known = [key for key in keys if key is not None][:1]
    pairs = repeats.candidates(seen.signatures.speckle, rows, known, runtime)
    moves = repeats.offsets(images, pairs, runtime)
    shared, within = np.hypot(*moves.T) <= FURTHEST, np.equal(*number[pairs].T)
    across = len(np.union1d(pairs[shared & ~within, 0], first[sound & (number != number[first])]))
    shared &= within
    return Inspection(
        images, seen.faults, seen.mended, copies, pairs[shared], moves[shared], across
    )


def _see(_: None, source: ImageSource) -> _Seen:
    parts = []
    for rows in blocks(len(source), pass_rows(source.box)):
        images = source.take(rows).read()
        (faults, mended), signatures = screen(images), repeats.Signatures.of(images)
        parts.append(_Seen(faults, mended, normalization.measure(images), signatures))
    return joined(parts)
