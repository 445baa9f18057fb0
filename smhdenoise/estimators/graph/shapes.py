"""Coordinates for the shapes of a specimen that has no volume.

They are the invariant harmonics of a steerable graph of the images, which are all centred on one
point of the particle and brought to one strength. Every image gets the mean over its nearest nodes.
"""

import numpy as np

from smhdenoise.alignment.matching import Matcher
from smhdenoise.arrays import Array, inner, largest, row_blocks
from smhdenoise.graph.invariant import invariant_harmonics
from smhdenoise.graph.neighbors import search_angles
from smhdenoise.validation.significance import is_significant

#: The most images that are nodes of the graph, and the neighbours of each.
MOST_NODES, NEIGHBORS = 2000, 50
#: A coordinate is borne out if one half of a held-out image's coefficients gives it, and the other
#: half gives the same: with a correlation beyond chance, and of at least this.
LEAST_CORRELATION = 0.5


class Shapes:
    """nodes : (n, d) coefficients of centred images. m : (d,) their ascending frequencies."""

    def __init__(self, nodes: Array, m: Array, count: int) -> None:
        self._nodes, self._m = _of_unit_energy(nodes), m
        self._neighbors = int(np.clip(len(nodes) // 6, 2, NEIGHBORS))
        self.harmonics = invariant_harmonics(self._nodes, m, count, self._neighbors, mirrors=True)

    def __call__(self, x: Array, columns: Array | slice = slice(None)) -> Array:
        """(k, count) the coordinates of (k, d) images, from these of their columns."""
        nodes, x = (_of_unit_energy(v[:, columns]) for v in (self._nodes, x))
        m, n = self._m[columns], len(nodes)
        matcher, energies = Matcher(nodes, m, 2 * search_angles(nodes, m)), inner(nodes, nodes)
        near = [
            largest(matcher(x[part, None], energies).values, self._neighbors) % n
            for part in row_blocks(len(x), 2 * n)
        ]
        return self.harmonics[np.concatenate(near)].mean(axis=1)

    def borne_out(self, held_out: Array) -> Array:
        """(count,) mask, by (k, d) images. The two halves of their columns share no noise."""
        first, second = (self(held_out, slice(k, None, 2)) for k in (0, 1))
        first, second = ((v - v.mean(axis=0)) / (v.std(axis=0) + 1e-30) for v in (first, second))
        return np.array([is_significant(own, LEAST_CORRELATION) for own in (first * second).T])


def _of_unit_energy(x: Array) -> Array:
    return (x / np.sqrt(inner(x, x) + 1e-30)[:, None]).astype(np.complex64)
