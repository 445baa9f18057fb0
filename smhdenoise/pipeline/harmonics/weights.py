"""From points and edges to a stored graph."""

import numpy as np

from smhdenoise.arrays import Array, real_view, row_blocks
from smhdenoise.estimators.graph.width import Kernel
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.weights import SteerableKernel, normalized
from smhdenoise.kernels.lanes import LOWEST_EXPONENT
from smhdenoise.pipeline.store.graph import SHAPE_UNIT, StoredGraph
from smhdenoise.runtime import Runtime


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
    shapes, logs = out.create_shapes(kernel.highest, edges), np.empty(len(edges))
    of_pairs = SteerableKernel(m, kernel.epsilon, kernel.angles, range(kernel.highest + 1))

    def weigh_block(_: None, part: slice) -> None:
        pairs = points, edges.first[part], points, edges.second[part], edges.mirrored[part]
        logs[part], phases = of_pairs(*pairs)
        scaled = real_view(phases) * np.float32(SHAPE_UNIT)
        shapes[:, 2 * part.start : 2 * part.stop] = np.rint(scaled, out=scaled).astype(np.int16)

    # A cluster would send back more bytes than it saves operations.
    list(runtime.local_map(weigh_block, row_blocks(len(edges), kernel.highest + 1), None, label))
    logs = normalized(edges, logs, kernel.normalization, runtime)
    # To fit float32, weights are held to a range about that of a typical nearest neighbour.
    apart = logs[edges.first != edges.second]
    logs -= np.quantile(apart, 1 - min(edges.n / len(edges), 0.5))
    out.write_edges(edges, np.exp(logs.clip(LOWEST_EXPONENT, -LOWEST_EXPONENT / 4), dtype="f4"))
    return out
