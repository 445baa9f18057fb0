"""Rescalings Ŵ_ij → s_i·Ŵ_ij·s_j that take the sampling density out of the graph."""

from typing import Literal

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.graph.edges import Edges
from smhdenoise.runtime import Runtime

Normalization = Literal["none", "density", "sinkhorn"]

SINKHORN_ROUNDS = 20


def point_scales(
    edges: Edges, weights: Array, normalization: Normalization, runtime: Runtime | None = None
) -> Array:
    """The factors s, (n,) float64, given the (n_edges,) real Ŵ^(0).

    `density` is step 5 of the paper's Algorithm 1, eq. (46): s = 1/D. `sinkhorn`, which is not in
    the paper, repeats a symmetric scaling until all degrees are near 1, so that images with little
    noise do not become hubs. After either, the degrees must be summed again, eq. (47).
    """
    scale = np.ones(edges.n)
    if normalization == "none":
        return scale
    if normalization == "density":
        return inverse(edges.row_sums(weights))
    weights = weights.astype(np.float64, copy=False)
    for _ in range(SINKHORN_ROUNDS):
        scale = np.sqrt(scale * inverse(edges.row_sums(weights, scale, runtime)))
    return scale


def inverse(degrees: Array) -> Array:
    """1/D for (n,) degrees, and 0 for a point that no edge reaches."""
    return np.divide(1.0, degrees, out=np.zeros(len(degrees)), where=degrees > 0)
