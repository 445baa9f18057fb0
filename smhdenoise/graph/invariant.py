"""The harmonics of angular frequency 0, which no turn of a point changes, as its coordinates."""

import numpy as np

from smhdenoise.alignment.pairs import PairGrid
from smhdenoise.arrays import Array
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.eigen import eigenpairs
from smhdenoise.graph.neighbors import nearest, search_angles
from smhdenoise.graph.weights import SteerableKernel

#: ε is the squared length that this share of the edges stay within, so only outliers are faint.
FULL_EDGES = 0.95
#: No edge is lighter than this share of the heaviest, or a few outliers would have harmonics of
#: their own.
LIGHTEST = 1e-3


def invariant_harmonics(x: Array, m: Array, count: int, neighbors: int, mirrors: bool) -> Array:
    """(n, at most count): the lowest but for the constant, orthonormal in the mean.

    x : (n, d) complex64 points. m : (d,) their ascending angular frequencies.
    """
    n, angles = len(x), 4 * search_angles(x, m)
    edges = Edges.from_neighbors(nearest(x, m, neighbors, mirrors=mirrors), loops=False)
    pairs = x, edges.first, x, edges.second
    lengths = PairGrid(m, angles).compare(*pairs, mirrored=edges.mirrored).distance
    kernel = SteerableKernel(
        m, float(np.quantile(lengths.clip(0), FULL_EDGES)) + 1e-6, angles, range(1)
    )
    logs = kernel(*pairs, edges.mirrored)[0]
    weights = np.exp(logs - logs.max()) + LIGHTEST
    vectors = eigenpairs(edges.matrix(weights), edges.row_sums(weights), count=count + 1)[1]
    # If the graph has fallen into parts, the constant is some mixture of the first few.
    basis = np.ones((1, n))
    for vector in vectors.T * np.sqrt(n):
        rest = vector - basis @ vector / n @ basis
        if rest.std() > LIGHTEST:
            basis = np.vstack([basis, rest / rest.std()])
    return basis[1 : count + 1].T
