"""Steerable diffusion maps, and the rotation-invariant distance that they give."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smhdenoise import checks
from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.graph.kernel import AngleGrid
from smhdenoise.library.alignment import align, nearest_on_grid


class Views(NamedTuple):
    """Each point's nearest others, nearest first. Every field is (n, count).

    Point i is like point `indices[i, k]`, conjugated if `mirrored[i, k]`, and then turned by
    `angles[i, k]` radians.
    """

    indices: Array
    angles: Array
    mirrored: Array
    distances: Array


@dataclass(frozen=True, eq=False)
class DiffusionMap:
    """Points in the coordinates |1 − λ|^t·v, which turn as the points themselves do.

    coordinates : (n, k) complex. Turning point i by θ multiplies its row by exp(imθ).
    m, eigenvalues : (k,) the frequency and the λ of each column, by ascending λ.
    n_angles, mirrors : the rotations and reflections that distances are minimised over.
    """

    coordinates: Array
    m: Array
    eigenvalues: Array
    n_angles: int
    mirrors: bool

    def distance(self, i: ArrayLike, j: ArrayLike) -> Array:
        """The diffusion distance between points i and j at their best alignment.

        i, j : indices, or arrays of them that broadcast against each other.
        """
        n = len(self.coordinates)
        first, second = np.asarray(i), np.asarray(j)
        for index in (first, second):
            if index.dtype.kind not in "iu" or (index < -n).any() or (index >= n).any():
                raise InputError(f"i and j must be indices of the {n} points.")
        try:
            first, second = np.broadcast_arrays(first, second)
        except ValueError as error:
            raise InputError(
                f"i is {first.shape} and j {second.shape}: they must match."
            ) from error
        sides = [False, True][: 1 + self.mirrors]
        return np.min([self._align(first, second, side)[0] for side in sides], axis=0)

    def nearest_views(self, count: int) -> Views:
        """The `count` points nearest to each in that distance, and how to align them to it."""
        n = len(self.coordinates)
        count = checks.whole("count", count, 1, n - 1)
        near = nearest_on_grid(self.coordinates, self.m, count, self.n_angles, self.mirrors)
        side, indices = np.divmod(near, n)
        distances, angles = self._align(np.arange(n)[:, None], indices, side == 1)
        order = distances.argsort(axis=1, kind="stable")
        fields = (indices, angles, side == 1, distances)
        return Views(*(np.take_along_axis(field, order, axis=1) for field in fields))

    def _align(self, first: Array, second: Array, mirrored: Array | bool) -> tuple[Array, Array]:
        pairs = np.broadcast_arrays(first, second, mirrored)
        grid = AngleGrid(self.m, self.n_angles, self.coordinates.real.dtype)
        squared, angles = align(self.coordinates, grid, *(part.ravel() for part in pairs))
        return np.sqrt(squared).reshape(pairs[0].shape), angles.reshape(pairs[0].shape)


def diffusion_coordinates(
    harmonics: list[tuple[Array, Array]], log_degrees: Array, time: float
) -> tuple[Array, Array, Array]:
    """Coordinates, frequencies and eigenvalues from the eigenpairs of m = 0, 1, 2 and so on.

    Vectors get unit norm under the walk's stationary distribution, and √2 more where m > 0 to
    stand for −m as well. The constant, which tells no two points apart, is left out.

    harmonics : for each m, (k_m,) eigenvalues and (n, k_m) eigenvectors. log_degrees : (n,).
    Returns (n, k), (k,) and (k,).
    """
    values = np.concatenate([values for values, _ in harmonics])
    vectors = np.hstack([vectors for _, vectors in harmonics])
    m = np.repeat(np.arange(len(harmonics)), [len(values) for values, _ in harmonics])
    share = np.exp(log_degrees - np.logaddexp.reduce(log_degrees))
    norm = np.sqrt(np.maximum(share @ np.abs(vectors) ** 2, np.finfo(values.dtype).tiny))
    scale = np.abs(1 - values) ** time * np.where(m > 0, np.sqrt(2), 1) / norm
    coordinates = (vectors * scale).astype(np.result_type(vectors, np.complex64))
    constant = (m == 0) & (np.abs(vectors - vectors.mean(axis=0)).max(axis=0) < 1e-2 * norm)
    order = np.argsort(values, kind="stable")
    order = order[~constant[order]]
    if len(order) == 0:
        raise InputError("The map would have no coordinate but the constant. Raise count.")
    return np.ascontiguousarray(coordinates[:, order]), m[order], values[order]
