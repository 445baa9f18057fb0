"""The volumes of a filtered stage file as users get them: maps, and poses in RELION's terms."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from smhdenoise.arrays import Array, row_blocks
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.grid import Grid, along_axes
from smhdenoise.estimators.volume.manifold import nearest_state
from smhdenoise.estimators.volume.shells import shell_correlation
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.pipeline.store.volume import StoredVolume

#: In memory, maps have the images' box up to this size. A larger one is binned as far as its
#: band allows.
LARGEST_BOX = 128
#: The maps in a series along the first mode, and the points through which its path runs.
SERIES, KNOTS = 10, 20


@dataclass(frozen=True, eq=False)
class Structure:
    """The volume behind n images, of arbitrary hand unless it started from their poses.

    Maps are (size, size, size) float32, indexed (z, y, x) and centred on size // 2. They span the
    images' box, and summed along a view they have the images' grey levels, without the CTF.

    volume : the map. voxel_size : in Å, or None if the pixel size is not known.
    half_maps : those of the two half-sets in one frame, if they were kept apart; else none.
    others : the maps of any further molecules, each in a frame of its own.
    modes : the difference map of each mode, for a coordinate of 1; the main one first.
    fsc : at 0, 1, 2, ... cycles per box. Only that between `half_maps` is a gold standard; without
        them it is between two folds that were aligned to each other's volume.
    angles : (n, 3) RELION's rot, tilt and psi, in degrees.
    origins : (n, 2) in pixels, ordered (y, x). Moving an image by its origin centres the volume.
    coordinates : (n, modes) in standard deviations; 0 for another molecule.
    classes : (n,) 1 if the volume explains an image, 2 and up for the `others`, and 0 if none does.
    confirmed : whether an independent start on other particles agrees with the volume.
    states : (n,) each particle's discrete state, from 1 for the commonest; 0 if there are none.
    """

    volume: Array
    voxel_size: float | None
    half_maps: tuple[Array, ...]
    others: tuple[Array, ...]
    modes: tuple[Array, ...]
    fsc: Array
    angles: Array
    origins: Array
    coordinates: Array
    classes: Array
    confirmed: bool = False
    states: Array = field(default_factory=lambda: np.empty(0, np.int32))

    def path(self, steps: int = SERIES) -> Array:
        """(steps, modes): the usual coordinates of the particles, at even steps along the first."""
        members = self.classes == 1
        own = self.coordinates[members] if members.any() else self.coordinates
        own = own[np.argsort(own[:, 0])]
        # A motion is a curve in the harmonics, which equal shares of the particles trace.
        knots = np.array([part.mean(axis=0) for part in np.array_split(own, min(KNOTS, len(own)))])
        at = np.linspace(knots[0, 0], knots[-1, 0], steps)
        return np.column_stack([np.interp(at, knots[:, 0], values) for values in knots.T])

    def at(self, coordinates: ArrayLike) -> Array:
        """The map of the molecule at these (modes,) coordinates."""
        changes = zip(np.asarray(coordinates, np.float32), self.modes, strict=True)
        return sum((z * mode for z, mode in changes), self.volume)


def structure_of(store: Store) -> Structure | None:
    """None if no volume was found. If only one half-set has one, it stands for both."""
    sets = [(one.rows, one.maps) for one in store.sets if one.maps]
    if not sets:
        return None
    limit = max(stored.blend.volume.grid.limit for _, own in sets for stored in own)
    size = min(store.box, max(LARGEST_BOX, 2 * int(limit) + 2))

    def resampled(density: Array, span: float) -> Array:
        matrix = _interpolation(len(density), span, size)
        return along_axes(matrix, density) / np.float32(size * store.box)

    framed = [[_framed(stored) for stored in own] for _, own in sets]
    maps = [[resampled(v.density, v.grid.span) for v, _ in own] for own in framed]
    modes = [[resampled(m, own[0][0].grid.span) for m in own[0][0].modes] for own in framed]
    rotations, shifts = np.tile(np.eye(3), (store.n, 1, 1)), np.zeros((store.n, 2))
    coordinates, classes = np.zeros((store.n, len(modes[0]))), np.zeros(store.n, np.int32)
    counted, states = 0, np.zeros(store.n, np.int32)
    for (rows, stored), own, own_modes in zip(sets, framed, modes, strict=True):
        shares = np.array([one.shares for one in stored])
        which = shares.argmax(axis=0) * (
            (shares.max(axis=0) > 0.5) | (stored[0].members is not None)
        )
        for index, (_, poses) in enumerate(own):
            best = poses[which == index, 0]
            rotations[rows[which == index]], shifts[rows[which == index]] = (
                best.rotations,
                best.shifts,
            )
        classes[rows] = (shares.max(axis=0) > 0.5) * (1 + which + counted * (which > 0))
        counted += len(stored) - 1
        coordinates[rows] = _coordinates(own[0][1], own_modes, modes[0]) * (which == 0)[:, None]
    if (places := sets[0][1][0].states) is not None:
        states[classes == 1] = 1 + nearest_state(places, coordinates[classes == 1])
    for one in store.sets:
        listing, original = one.listing, one.rows[one.listing.image]
        for values in (rotations, shifts, coordinates, classes, states):
            values[listing.rows] = values[original]
        shifts[listing.rows] += listing.offset * bool(one.maps)
    if (distortions := store.distortions) is not None:  # RELION shifts the images as recorded
        shifts = distortions.recorded(shifts)

    halves = tuple(own[0] for own in maps)
    fsc = sets[0][1][0].fsc
    if len(halves) == 2:
        fsc = shell_correlation(Grid(min(limit, size / 2 - 1)), *halves)
    return Structure(
        np.mean(halves, axis=0),
        store.pixel_size * store.box / size or None,
        halves if len(halves) == 2 else (),
        tuple(other for own in maps for other in own[1:]),
        tuple(modes[0]),
        fsc,
        euler_angles(rotations),
        -store.box * shifts + 0.0,
        coordinates.astype(np.float32),
        classes,
        all(stored[0].confirmed for _, stored in sets),
        states,
    )


def coordinates_of(store: Store, structure: Structure | None) -> Array:
    """(n, modes): those of the structure, or else those that the graph gave."""
    if structure:
        return structure.coordinates
    if (own := store.sets[0].coordinates) is None:
        return np.empty((store.n, 0), np.float32)
    return store.gather(lambda _: own)


def euler_angles(rotations: Array) -> Array:
    """(n, 3) RELION's rot, tilt and psi in degrees. SciPy would first take an SVD of each matrix.

    At a pole only the sum or the difference of rot and psi has a meaning, so psi comes from those.
    """
    (a, b, c), (d, e, f), (g, h, i) = rotations.transpose(1, 2, 0)
    rot, tilt = np.arctan2(h, g), np.arctan2(np.hypot(np.hypot(g, h), np.hypot(c, f)) / 2**0.5, i)
    psi = np.where(i > 0, np.arctan2(b - d, a + e) - rot, rot - np.arctan2(-b - d, e - a))
    return np.degrees(np.column_stack([rot, tilt, (psi + np.pi) % (2 * np.pi) - np.pi]))


def _framed(stored: StoredVolume) -> tuple[Volume, Poses]:
    volume, poses, frame = stored.blend.volume, stored.explained.poses, stored.frame
    return (volume, poses) if frame is None else (frame.volume(volume), frame.poses(poses))


def unbinned(density: Array, box: int) -> Iterator[Array]:
    """A map of a `Structure` with as many voxels a side as the images have pixels, in slabs
    along z. Its sums along a view stay the same."""
    size = len(density)
    if size == box:
        yield density
        return
    matrix = _interpolation(size, 1.0, box).astype(np.float32)
    for slab in row_blocks(box, box**2):
        planes = np.tensordot(matrix[slab] * np.float32(size / box), density, 1)
        yield matrix @ (planes @ matrix.T)


def _interpolation(count: int, span: float, size: int) -> Array:
    """(size, count): from `count` samples across a share `span` of the box, to the sum of their
    Fourier series over the box at `size` places."""
    gaps = (np.arange(size)[:, None] - size // 2) / size - (
        np.arange(count) - count // 2
    ) * span / count
    terms = 2 * min((size - 1) // 2, int((count - 1) / 2 / span)) + 1
    k = np.arange(terms) - terms // 2
    return np.cos(2 * np.pi * gaps[..., None] * k).sum(axis=2) / count


def _coordinates(poses: Poses, own: list[Array], shown: list[Array]) -> Array:
    """(n, len(shown)) along the modes that are shown, which for half-set 2 are not its own."""
    mean = poses.mean_coordinates()
    if own is shown:
        return mean
    if not (own and shown):
        return np.zeros((len(poses), len(shown)))
    first, second = (np.array(modes).reshape(len(modes), -1) for modes in (shown, own))
    return mean @ np.linalg.lstsq(first.T, second.T)[0].T
