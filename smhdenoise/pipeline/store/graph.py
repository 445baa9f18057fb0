"""A steerable graph in a stage file."""

from copy import copy
from typing import Self

import numpy as np

from smhdenoise.arrays import Array, complex_view
from smhdenoise.caching import cached_property
from smhdenoise.estimators.graph.model import GraphModel
from smhdenoise.graph.edges import Edges
from smhdenoise.pipeline.store.members import Member, View
from smhdenoise.runtime.disk import DiskArray

#: |Ŵ^(m)| ≤ Ŵ^(0), so their ratio is stored in 16 bits, as a multiple of 1/SHAPE_UNIT.
SHAPE_UNIT = 32_760


class StoredGraph(View):
    """One steerable graph. Its weights are written in blocks of edges and read by frequency."""

    members = Member[Array]()
    _first, _second = Member[Array]("first"), Member[Array]("second")
    _mirrored = Member[Array]("mirrored")
    _size, _degrees = Member[Array]("size"), Member[Array]("degrees")
    _inside: Array | slice = slice(None)

    @cached_property
    def degrees(self) -> Array:
        """(n,) D."""
        return self._degrees

    @cached_property
    def edges(self) -> Edges:
        return Edges(len(self.degrees), self._first, self._second, self._mirrored)

    @cached_property
    def _scale(self) -> Array:
        return np.repeat(self._size / SHAPE_UNIT, 2)

    @cached_property
    def _shapes(self) -> DiskArray:
        return DiskArray(self.group["shapes"])

    def weights(self, m: int) -> Array:
        """Ŵ^(m) on the edges, up to a common factor: (E,) complex64, for `Edges.matrix`."""
        return complex_view(self._shapes[int(m)] * self._scale)[self._inside]

    @property
    def model(self) -> GraphModel:
        return GraphModel(self.edges, self.degrees, self.weights)

    def forget(self) -> None:
        """Free what has been read. A set's graphs together would outgrow the memory."""
        for name in vars(self).keys() - {"group"}:
            delattr(self, name)

    def among(self, kept: Array) -> Self:
        """The graph between the points of an (n,) mask, with the weights as they are."""
        part = copy(self)
        part._inside = kept[self.edges.first] & kept[self.edges.second]
        part.edges = self.edges.among(kept)
        part.degrees = part.edges.row_sums(part.weights(0).real)
        return part

    def create_shapes(self, highest: int, edges: Edges) -> DiskArray:
        """(highest + 1, 2E) int16, to be filled with Ŵ^(m)/Ŵ^(0) × SHAPE_UNIT as real pairs."""
        return DiskArray.create(self.group, "shapes", (highest + 1, 2 * len(edges)), np.int16)

    def write_edges(self, edges: Edges, size: Array) -> None:
        """size : (E,) Ŵ^(0)."""
        self._first, self._second, self._mirrored = edges.first, edges.second, edges.mirrored
        self._size, self._degrees = size, edges.row_sums(size)

    @property
    def perturbed(self) -> "StoredGraph":
        """The first graph again, after the probed images got more noise."""
        return StoredGraph(self.group.require_group("twin"))

    def write_eigenpairs(self, m: int, values: Array, vectors: Array, complete: float) -> None:
        """complete : no eigenvalue below this is missing."""
        group = self.group.create_group(f"harmonics/{m}")
        group["values"], group["vectors"] = values, vectors
        group.attrs["complete_below"] = complete

    def eigenpairs(self, m: int, cutoff: float) -> tuple[Array, Array] | None:
        """The stored eigenvalues and eigenvectors, if they include all below the cut-off."""
        group = self.group.get(f"harmonics/{m}")
        if group is None or group.attrs["complete_below"] < cutoff:
            return None
        return group["values"][()], group["vectors"][()]

    @property
    def eigenvalues(self) -> dict[int, Array]:
        return {m: group["values"][()] for m, group in self._numbered("harmonics").items()}
