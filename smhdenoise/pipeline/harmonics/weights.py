"""One steerable graph in an HDF5 group. Its weights are written in blocks and read by frequency."""

from copy import copy
from dataclasses import dataclass

import h5py
import numpy as np

from smhdenoise.arrays import Array, blocks, complex_view, real_view
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.kernel import AngleGrid, affinities
from smhdenoise.graph.normalization import Normalization, point_scales
from smhdenoise.pipeline.store import put
from smhdenoise.runtime import Runtime

#: Edges per task.
BLOCK = 16_384
#: Weights are held within these powers of e of a typical nearest neighbour's, to fit float32.
EXPONENT_RANGE = (-40.0, 15.0)
#: |Ŵ^(m)| ≤ Ŵ^(0), so their ratio is stored in 16 bits, as a multiple of 1/UNIT.
UNIT = 32_760


@dataclass(frozen=True)
class Kernel:
    """The paper's ε and K, the graph's normalisation, and the highest m that is wanted."""

    epsilon: float
    angles: int
    normalization: Normalization
    highest: int


def _weigh(
    shared: tuple[Array, AngleGrid, Kernel], pairs: list[Array]
) -> tuple[Array, Array, Array]:
    """Each pair's least squared distance, its Ŵ^(0) less that distance's factor, and its shape."""
    points, grid, kernel = shared
    first, second, mirrored = pairs
    frequencies = np.arange(kernel.highest + 1)
    distance, weights = affinities(
        points, grid, first, second, mirrored, kernel.epsilon, frequencies
    )
    plain = weights[0].real.copy()
    parts = real_view(weights)
    parts *= np.repeat(UNIT / plain, 2)
    return distance, plain, np.rint(parts, out=parts).astype(np.int16)


class StoredGraph:
    """Ŵ^(0) is `size`, up to a factor common to all edges, and Ŵ^(m)/Ŵ^(0) is in `shapes`."""

    def __init__(self, group: h5py.Group) -> None:
        self.degrees: Array = group["degrees"][()]
        self.edges = Edges(
            len(self.degrees), *(group[k][()] for k in ("first", "second", "mirrored"))
        )
        self._scale, self._shapes = np.repeat(group["size"][()] / UNIT, 2), group["shapes"]
        self._inside: Array | slice = slice(None)

    def among(self, kept: Array) -> "StoredGraph":
        """The graph between the points of an (n,) mask, with the weights as they are."""
        part = copy(self)
        part._inside = kept[self.edges.first] & kept[self.edges.second]
        part.edges = self.edges.among(kept)
        part.degrees = part.edges.row_sums(part.weights(0).real)
        return part

    def weights(self, m: int) -> Array:
        """(E,) complex64, for `Edges.matrix`."""
        return complex_view(self._shapes[m] * self._scale)[self._inside]

    @classmethod
    def build(
        cls,
        group: h5py.Group,
        points: Array,
        m: Array,
        edges: Edges,
        kernel: Kernel,
        runtime: Runtime,
        label: str | None = None,
    ) -> "StoredGraph":
        """Steps 2 to 5 of Algorithm 1, on these edges between (n, d) points of frequencies m."""
        shapes = group.create_dataset("shapes", (kernel.highest + 1, 2 * len(edges)), np.int16)
        distance, plain = np.empty(len(edges)), np.empty(len(edges))
        parts = blocks(len(edges), BLOCK)
        tasks = ([v[part] for v in (edges.first, edges.second, edges.mirrored)] for part in parts)
        shared = points, AngleGrid(m, kernel.angles), kernel
        results = runtime.map(_weigh, tasks, shared, label, len(parts))
        for part, (distance[part], plain[part], shape) in zip(parts, results, strict=True):
            shapes[:, 2 * part.start : 2 * part.stop] = shape
        usual = np.quantile(distance[edges.first != edges.second], min(edges.n / len(edges), 0.5))
        size = plain * np.exp(np.clip((usual - distance) / kernel.epsilon, *EXPONENT_RANGE))
        by_point = point_scales(edges, size, kernel.normalization)
        size *= by_point[edges.first] * by_point[edges.second]
        size = np.maximum(size / size.max(), 1e-25).astype(np.float32)
        put(group, first=edges.first, second=edges.second, mirrored=edges.mirrored)
        put(group, size=size, degrees=edges.row_sums(size))
        return cls(group)
