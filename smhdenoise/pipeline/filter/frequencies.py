"""The images of a graph, one angular frequency at a time: the paper's X^(m) of eq. 40."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import ESTIMATES, StoredSet
from smhdenoise.validation.risk import NOISY


@dataclass(frozen=True)
class Frequency:
    """columns : where this m lies among the components.
    significant : how many of its columns, from the first, pass the rank rule.
    y : (n, columns) the noisy coefficients.
    estimates : the same for each of the first stage's estimates; 0 for one that it did not make.
    weights : (E,) Ŵ^(m) on the edges; empty if no graph was given.
    """

    m: int
    columns: slice
    significant: int
    y: Array
    estimates: dict[str, Array]
    weights: Array


class Frequencies:
    """Reads some rows of a set, in any order, at one m. Threads may call it at once."""

    def __init__(self, source: StoredSet, members: Array, graph: StoredGraph | None) -> None:
        self._data = {NOISY: source.coefficients} | source.estimates
        self._significant, self._graph = source.pca.significant, graph
        self._order = np.argsort(members)
        self._rows, self._places = members[self._order], np.argsort(self._order)
        #: Of each m, in ascending order.
        self.columns = {int(m): own for m, own in columns_by_frequency(source.pca.basis.m)}

    def __call__(self, m: int) -> Frequency:
        read = {k: v[m][self._rows].take(self._places, axis=0) for k, v in self._data.items()}
        y, columns = read[NOISY], self.columns[m]
        estimates = {name: read[name] if name in read else np.zeros_like(y) for name in ESTIMATES}
        weights = self._graph.weights(m) if self._graph else np.empty(0)
        return Frequency(m, columns, int(self._significant[columns].sum()), y, estimates, weights)

    def write(self, target: Coefficients, m: int, values: Array) -> None:
        """Put (n, columns) values in the place of the same rows."""
        target[m][self._rows] = values.take(self._order, axis=0)
