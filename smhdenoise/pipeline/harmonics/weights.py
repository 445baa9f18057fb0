"""Steps 2 to 5 of Algorithm 1: from points and edges to a stored graph."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, blocks, real_view
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.normalization import Normalization, point_scales
from smhdenoise.graph.pairs import PairGrid
from smhdenoise.pipeline.store.graph import SHAPE_UNIT, StoredGraph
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


def _weigh_block(
    shared: tuple[Array, PairGrid, Kernel], pairs: list[Array]
) -> tuple[Array, Array, Array]:
    """Each pair's least squared distance, its Ŵ^(0) less that distance's factor, and its shape."""
    points, grid, kernel = shared
    first, second, mirrored = pairs
    found = grid.compare(
        points, first, points, second, mirrored=mirrored, sharpness=2 / kernel.epsilon
    )
    parts = real_view(found.phases)
    parts *= SHAPE_UNIT
    return found.distance, found.mass, np.rint(parts, out=parts).astype(np.int16)


def weigh(
    points: Array,
    m: Array,
    edges: Edges,
    kernel: Kernel,
    out: StoredGraph,
    runtime: Runtime,
    label: str | None = None,
) -> StoredGraph:
    """Store Ŵ^(m) and D (eqs. 44 to 47) on these edges between (n, d) points of frequencies m."""
    shapes = out.create_shapes(kernel.highest, edges)
    distance, plain = np.empty(len(edges)), np.empty(len(edges))
    parts = blocks(len(edges), BLOCK)
    tasks = ([v[part] for v in (edges.first, edges.second, edges.mirrored)] for part in parts)
    shared = points, PairGrid(m, kernel.angles, kernel.highest + 1), kernel
    results = runtime.map(_weigh_block, tasks, shared, label, len(parts))
    for part, (distance[part], plain[part], shape) in zip(parts, results, strict=True):
        shapes[:, 2 * part.start : 2 * part.stop] = shape
    usual = np.quantile(distance[edges.first != edges.second], min(edges.n / len(edges), 0.5))
    size = plain * np.exp(np.clip((usual - distance) / kernel.epsilon, *EXPONENT_RANGE))
    by_point = point_scales(edges, size, kernel.normalization)
    size *= by_point[edges.first] * by_point[edges.second]
    out.write_edges(edges, np.maximum(size / size.max(), 1e-25).astype(np.float32))
    return out
