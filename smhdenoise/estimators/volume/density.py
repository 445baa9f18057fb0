"""A volume with its modes, the poses at which it appears, and its slices there."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from smhdenoise.alignment.posterior import KEPT_POSES
from smhdenoise.arrays import Array, row_blocks
from smhdenoise.caching import cached_property
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.estimators.volume.manifold import Manifold
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.kernels.posing import LEAST_AMPLITUDE
from smhdenoise.kernels.spectra import scaled
from smhdenoise.observations.observed import Observations


@dataclass(frozen=True)
class Poses:
    """Where and how the volume appears. All arrays start with the same axes.

    rotations : (..., 3, 3). shifts : (..., 2). amplitudes : (...,).
    coordinates : (..., modes), times the amplitude.
    weights : (...,) the probability of each among the poses of its image.
    """

    rotations: Array
    shifts: Array
    amplitudes: Array
    coordinates: Array
    weights: Array

    @classmethod
    def at(cls, rotations: Array, shifts: Array) -> "Poses":
        ones = np.ones(shifts.shape[:-1], np.float32)
        none = np.zeros((*ones.shape, 0), np.float32)
        return cls(rotations.astype(np.float32), shifts.astype(np.float32), ones, none, ones.copy())

    @classmethod
    def unknown(cls, shifts: Array) -> "Poses":
        """(n, KEPT_POSES) poses of no weight, for images of which only (n, 2) shifts are known."""
        poses = cls.at(
            np.tile(np.eye(3), (len(shifts), KEPT_POSES, 1, 1)),
            shifts[:, None].repeat(KEPT_POSES, 1),
        )
        poses.weights[...] = 0
        return poses

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, index: Any) -> "Poses":
        return Poses(*[values[index] for values in vars(self).values()])

    def with_coordinates(self, count: int) -> "Poses":
        """With so many, all 0."""
        return replace(self, coordinates=np.zeros((*self.weights.shape, count), np.float32))

    @property
    def unit_coordinates(self) -> Array:
        """The coordinates without the amplitude."""
        return self.coordinates / np.maximum(self.amplitudes, LEAST_AMPLITUDE)[..., None]

    def mean_coordinates(self) -> Array:
        """(n, modes) of (n, c) poses, without the amplitude."""
        return (self.unit_coordinates * self.weights[..., None]).sum(axis=1)

    def put(self, index: Any, poses: "Poses") -> None:
        for f in fields(self):
            getattr(self, f.name)[index] = getattr(poses, f.name)

    def beside(self, other: "Poses") -> "Poses":
        """(n, c + c') poses from these (n, c) and (n, c') others of the same images."""
        return Poses(
            *(np.hstack([getattr(p, f.name) for p in (self, other)]) for f in fields(self))
        )


@dataclass(frozen=True)
class Copies:
    """The motions that leave a density as it is, but for the identity.

    rotations, moves : (g, 3, 3) and (g, 3). Each takes x to rotation·x + move, as (x, y, z).
    """

    rotations: Array
    moves: Array

    def of(self, poses: Poses) -> Poses:
        """(n, g) the poses that look like the first of each image's (n, c)."""
        first = poses.rotations[:, :1]
        shifts = poses.shifts[:, :1] + (first @ self.moves[..., None])[:, :, 1::-1, 0]
        return Poses.at(first @ self.rotations, shifts).with_coordinates(poses.coordinates.shape[2])


@dataclass(frozen=True)
class Volume:
    """density : (size, size, size) on `grid`, such that its slices are the images' spectra.
    modes : (modes, ...) difference densities on `mode_grid`, each for a coordinate of 1.
    manifold : where the coordinates lie.
    copies : the symmetry of the density, true or nearly true, if the modes break it.
    """

    grid: Grid
    density: Array
    mode_grid: Grid = field(default_factory=lambda: Grid(1))
    modes: Array = field(default_factory=lambda: np.empty((0, 0, 0, 0), np.float32))
    manifold: Manifold | None = None
    copies: Copies | None = None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Volume, tuple(getattr(self, f.name) for f in fields(self))

    @property
    def rigid(self) -> "Volume":
        return Volume(self.grid, self.density)

    @cached_property
    def spectrum(self) -> Array:
        return self.grid.transform(self.density, -1)

    @cached_property
    def mode_spectra(self) -> Array:
        spectra = [self.mode_grid.transform(mode, -1) for mode in self.modes]
        return np.array(spectra, np.complex64).reshape(-1, *self.mode_grid.shape)

    def expected(self, poses: Poses, count: int | None = None) -> Array:
        """(n, count): the posterior mean of each spectrum, given (n, candidates) poses."""
        rows, columns = np.nonzero(poses.weights)
        out = np.zeros((len(poses), len(self.grid.band) if count is None else count), np.complex64)
        some = poses[rows, columns]
        self._add_slices(out, rows, some, some.weights, some.shifts)
        return out

    def back_project(
        self,
        images: Observations,
        rows: Array,
        poses: Poses,
        factors: Array,
        sums: Array | None = None,
    ) -> Array:
        """The (..., 3) sums of what the volume leaves of these n rows, at (n,) poses.

        factors : (n, 2) a and b. With w the pose's weight, the values are
            gain·(a·image − w·gain·slice), and their weights are b·gain².
        sums : those to add to, if any.
        """
        grid = self.grid
        data = np.ascontiguousarray(images.data), np.ascontiguousarray(images.gains)
        sums = np.zeros((*grid.shape, 3), np.float32) if sums is None else sums
        for part in row_blocks(len(rows), images.data.shape[1] // 4):
            some = poses[part]
            models = np.zeros((len(some), images.data.shape[1]), np.complex64)
            self._add_slices(models, np.arange(len(some)), some, some.weights, None)
            grid.insert(sums, data, rows[part], models, factors[part], some.rotations, some.shifts)
        return sums

    def _add_slices(
        self, out: Array, rows: Array, poses: Poses, weights: Array, shifts: Array | None
    ) -> None:
        number, where = min(len(self.modes), poses.coordinates.shape[1]), (poses.rotations, shifts)
        if (factors := (poses.amplitudes * weights)[:, None]).any():
            self.grid.add_slices(out, rows, self.spectrum[None], factors, *where)
        if number:
            factors = poses.coordinates[:, :number] * weights[:, None]
            self.mode_grid.add_slices(out, rows, self.mode_spectra[:number], factors, *where)


def whitened_slices(volume: Volume, poses: Poses, transfer: Transfer, count: int) -> Array:
    """(n, count): the mean of each image's slices, as the u of `imaging.transfer`."""
    return scaled(volume.expected(poses, count), transfer.whitening)
