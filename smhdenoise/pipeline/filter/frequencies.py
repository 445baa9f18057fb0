"""The images of a graph, one angular frequency at a time: the paper's X^(m) of eq. 40."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import ESTIMATES, StoredSet


@dataclass(frozen=True)
class Frequency:
    """columns : where this m lies among the components.
    significant : how many of its columns, from the first, pass the rank rule.
    y : (n, columns) the noisy coefficients.
    estimates : the same for each of the first stage's estimates; 0 for one that it did not make.
    weights : (E,) Ŵ^(m) on the edges; empty without a graph.
    """

    m: int
    columns: slice
    significant: int
    y: Array
    estimates: dict[str, Array]
    weights: Array


def frequencies(
    source: StoredSet, members: Array, graph: StoredGraph | None
) -> Iterator[Frequency]:
    """These rows of a set, at each m in turn."""
    rows, pca = slice(members.min(), members.max() + 1), source.pca

    def read(data: Coefficients, m: int) -> Array:
        return data[m][rows].take(members - rows.start, axis=0)

    for m, columns in columns_by_frequency(pca.basis.m):
        y = read(source.coefficients, m)
        estimates = dict.fromkeys(ESTIMATES, np.zeros_like(y))
        estimates |= {name: read(data, m) for name, data in source.estimates.items()}
        weights = graph.weights(m) if graph else np.empty(0)
        yield Frequency(m, columns, int(pca.significant[columns].sum()), y, estimates, weights)
