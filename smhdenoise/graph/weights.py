"""Steps 2 to 5 of Algorithm 1: the weights Ŵ^(m) on given edges, for the pipeline and the library.

A weight is held as exp(log size)·phase^(m), where the size is Ŵ^(0) and the phase is at most 1 in
magnitude. Sizes are normalised as logarithms too, so that no ε makes them underflow.
"""

import numpy as np

from smhdenoise.alignment.pairs import PairGrid
from smhdenoise.arrays import Array
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.kernel import AngleGrid, affinities
from smhdenoise.graph.normalization import SINKHORN_ROUNDS, Normalization, point_scales
from smhdenoise.runtime import Runtime

#: Weights within this many powers of e of each other can be scaled twice over in plain float64.
PLAIN_RANGE = np.log(np.finfo(float).max) / 3


class SteerableKernel:
    """Ŵ^(m)_ij = 2π/K · Σ_k exp(−‖x_i − x_j turned by α_k‖² / ε) · exp(imα_k), eqs. (44) and (45).

    m : (d,) the ascending angular frequencies of the points' columns. wanted : the m of Ŵ^(m).
    """

    def __init__(self, m: Array, epsilon: float, n_angles: int, wanted: Array | range) -> None:
        self._m, self._epsilon, self._wanted = m, epsilon, wanted
        self._grid = PairGrid(m, n_angles, wanted)

    def __call__(
        self, x: Array, first: Array, y: Array, second: Array, mirrored: Array
    ) -> tuple[Array, Array]:
        """The (E,) log sizes and the (len(wanted), E) phases of the pairs (x[first], y[second]).

        mirrored : where conj(y) stands for y. The phases have the precision of the points.
        """
        if x.dtype == np.complex64:
            sharpness = 2 / self._epsilon
            found = self._grid.compare(x, first, y, second, mirrored=mirrored, sharpness=sharpness)
            distance, mass, phases = found.distance, 2 * np.pi * found.mass, found.phases
        else:
            grid, both = AngleGrid(self._m, self._grid.n_angles, float), np.concatenate([x, y])
            pairs, wanted = (first, second + len(x), mirrored), np.array([0, *self._wanted])
            distance, sums = affinities(both, grid, *pairs, self._epsilon, wanted)
            mass, phases = sums[0].real, sums[1:] / sums[0].real
        distance = np.maximum(distance, 0, dtype=float)
        if x is y:  # rounding must not part a point from itself
            distance[(first == second) & ~mirrored] = 0
        return np.log(mass, dtype=float) - distance / self._epsilon, phases


@np.errstate(divide="ignore", invalid="ignore")  # a point without edges has no scale to use
def normalized(
    edges: Edges, logs: Array, normalization: Normalization, runtime: Runtime | None = None
) -> Array:
    """The (n_edges,) log sizes after step 5, from those before it. See `point_scales`."""
    if normalization == "none":
        return logs
    highest = logs.max()
    if highest - logs.min() < PLAIN_RANGE:
        scales = np.log(point_scales(edges, np.exp(logs - highest), normalization, runtime))
        scales -= highest if normalization == "density" else highest / 2
    elif normalization == "density":
        scales = -log_row_sums(edges, logs)
    else:
        scales = np.zeros(edges.n)
        for _ in range(SINKHORN_ROUNDS):
            scales -= log_row_sums(edges, logs + scales[edges.first] + scales[edges.second]) / 2
    return logs + scales[edges.first] + scales[edges.second]


def log_row_sums(edges: Edges, logs: Array) -> Array:
    """(n,) log Σ_j exp(logs_ij), from (n_edges,) values."""
    back = edges.first != edges.second
    rows, logs = (
        np.concatenate([edges.first, edges.second[back]]),
        np.concatenate([logs, logs[back]]),
    )
    peak = np.full(edges.n, -np.inf)
    np.maximum.at(peak, rows, logs)
    return peak + np.log(np.bincount(rows, np.exp(logs - peak[rows]), edges.n))
