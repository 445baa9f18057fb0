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
#: The edges that show how far a typical nearest neighbour is.
USUAL_SAMPLE = 200_000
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
    distance, size = np.empty(len(edges)), np.empty(len(edges))
    parts = blocks(len(edges), BLOCK)
    shared = points, PairGrid(m, kernel.angles, kernel.highest + 1), kernel

    def load(part: slice) -> list[Array]:
        return [v[part] for v in (edges.first, edges.second, edges.mirrored)]

    def keep(part: slice, found: tuple[Array, Array, Array]) -> None:
        distance[part], size[part], shapes[:, 2 * part.start : 2 * part.stop] = found

    # A cluster would send back more bytes than it saves operations.
    list(runtime.nearby().map(_weigh_block, parts, shared, label, load=load, keep=keep))
    some = slice(None, None, len(edges) // USUAL_SAMPLE + 1)
    apart = distance[some][edges.first[some] != edges.second[some]]
    usual = np.quantile(apart, min(edges.n / len(edges), 0.5))

    def by_distance(part: slice) -> None:
        size[part] *= np.exp(np.clip((usual - distance[part]) / kernel.epsilon, *EXPONENT_RANGE))

    def by_ends(part: slice) -> None:
        size[part] *= by_point.take(edges.first[part]) * by_point.take(edges.second[part])

    runtime.each(by_distance, blocks(len(edges), 8 * BLOCK))
    by_point = point_scales(edges, size, kernel.normalization, runtime)
    runtime.each(by_ends, blocks(len(edges), 8 * BLOCK))
    out.write_edges(edges, np.maximum(size / size.max(), 1e-25).astype(np.float32))
    return out
