"""One steerable graph in an HDF5 group. Its weights are written in blocks and read by frequency."""

from copy import copy
from dataclasses import dataclass

import h5py
import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.kernel import AngleGrid, affinities
from smhdenoise.graph.normalization import Normalization, point_scales
from smhdenoise.pipeline.layout import put
from smhdenoise.runtime import Runtime

#: Edges per task.
BLOCK = 16_384
#: Weights are held within these powers of e of a typical nearest neighbour's, to fit float32.
EXPONENT_RANGE = (-40.0, 15.0)


@dataclass(frozen=True)
class Kernel:
    """The paper's ε and K, the graph's normalisation, and the highest m that is wanted."""

    epsilon: float
    angles: int
    normalization: Normalization
    highest: int


def _weigh(shared: tuple[Array, AngleGrid, Kernel], pairs: list[Array]) -> tuple[Array, Array]:
    points, grid, kernel = shared
    first, second, mirrored = pairs
    frequencies = np.arange(kernel.highest + 1)
    return affinities(points, grid, first, second, mirrored, kernel.epsilon, frequencies)


class StoredGraph:
    """Ŵ^(m) on an edge is `scale` times row m of `shapes`, up to a factor common to all."""

    def __init__(self, group: h5py.Group) -> None:
        self.degrees: Array = group["degrees"][()]
        self.edges = Edges(
            len(self.degrees), *(group[k][()] for k in ("first", "second", "mirrored"))
        )
        self._scale, self._shapes = group["scale"][()], group["shapes"]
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
        weights = self._shapes[m]
        weights *= self._scale
        return weights[self._inside]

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
        shapes = group.create_dataset("shapes", (kernel.highest + 1, len(edges)), np.complex64)
        distance, plain = np.empty(len(edges)), np.empty(len(edges))
        parts = blocks(len(edges), BLOCK)
        tasks = ([v[part] for v in (edges.first, edges.second, edges.mirrored)] for part in parts)
        shared = points, AngleGrid(m, kernel.angles), kernel
        results = runtime.map(_weigh, tasks, shared, label, len(parts))
        for part, (distance[part], shape) in zip(parts, results, strict=True):
            shapes[:, part], plain[part] = shape, shape[0].real
        usual = np.quantile(distance[edges.first != edges.second], min(edges.n / len(edges), 0.5))
        scale = np.exp(np.clip((usual - distance) / kernel.epsilon, *EXPONENT_RANGE))
        by_point = point_scales(edges, scale * plain, kernel.normalization)
        scale *= by_point[edges.first] * by_point[edges.second]
        scale = np.maximum(scale / scale.max(), 1e-25).astype(np.float32)
        put(group, first=edges.first, second=edges.second, mirrored=edges.mirrored)
        put(group, scale=scale, degrees=edges.row_sums(scale * plain))
        return cls(group)
