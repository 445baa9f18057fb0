"""Coordinates for the shapes of a specimen that has no volume.

They are the invariant harmonics of a steerable graph of the images, which are all centred on one
point of the particle and brought to one strength. Every image gets the mean over its nearest nodes.
"""

from dataclasses import dataclass

import numpy as np

from smhdenoise.alignment.matching import Matcher
from smhdenoise.arrays import Array, inner, largest, row_blocks
from smhdenoise.graph.invariant import invariant_harmonics
from smhdenoise.graph.neighbors import search_angles
from smhdenoise.validation.significance import is_significant

#: The most images that are nodes of the graph, and the neighbours of each.
MOST_NODES, NEIGHBORS = 2000, 30
#: A coordinate is borne out if two copies of a held-out image that share no noise give the same
#: one: with a correlation beyond chance, and of at least this.
LEAST_CORRELATION = 0.5


@dataclass(frozen=True)
class Shapes:
    """nodes : (n, d) coefficients of centred images, of unit energy.
    m : (d,) their ascending frequencies. harmonics : (n, count) their coordinates.
    """

    nodes: Array
    m: Array
    harmonics: Array

    @classmethod
    def of(cls, images: Array, m: Array, count: int) -> "Shapes":
        nodes = _of_unit_energy(images)
        return cls(nodes, m, invariant_harmonics(nodes, m, count, _neighbors(nodes), mirrors=True))

    def __call__(self, x: Array) -> Array:
        """(k, count) the coordinates of (k, d) images."""
        nodes, x, m, n = self.nodes, _of_unit_energy(x), self.m, len(self.nodes)
        matcher, energies = Matcher(nodes, m, 2 * search_angles(nodes, m)), inner(nodes, nodes)
        near = [
            largest(matcher(x[part, None], energies).values, _neighbors(nodes)) % n
            for part in row_blocks(len(x), 2 * n)
        ]
        return self.harmonics[np.concatenate(near)].mean(axis=1)

    def borne_out(self, held_out: Array, noise: Array) -> Array:
        """(count,) mask, by (k, d) images and new noise as strong as theirs. The sum and the
        difference of two such noises are independent."""
        first, second = self(held_out + noise), self(held_out - noise)
        first, second = ((v - v.mean(axis=0)) / (v.std(axis=0) + 1e-30) for v in (first, second))
        return np.array([is_significant(own, LEAST_CORRELATION) for own in (first * second).T])


def _neighbors(nodes: Array) -> int:
    return int(np.clip(len(nodes) // 6, 2, NEIGHBORS))


def _of_unit_energy(x: Array) -> Array:
    return (x / np.sqrt(inner(x, x) + 1e-30)[:, None]).astype(np.complex64)
