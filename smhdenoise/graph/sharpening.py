"""Points with less noise, from a principal component analysis around each pivot.

Near one pivot the manifold spans a few dimensions, and the rest is noise. Distances and angles
between the projected points are far more exact than between the noisy ones. This step is not in
the paper.
"""

import numpy as np

from smhdenoise.arrays import Array, complex_view, real_view
from smhdenoise.basis.spca import clean_variance
from smhdenoise.graph.neighbors import Pivots
from smhdenoise.kernels.sparse import orthonormalize
from smhdenoise.runtime import Runtime

#: No more directions than this stand out of the noise near one pivot.
DIRECTIONS = 48
#: Steps of the subspace iteration that finds them.
ITERATIONS = 4


def sharpen(
    x: Array,
    noise: Array,
    kept: float,
    pivots: Pivots,
    template: Array,
    angle: Array,
    runtime: Runtime,
) -> Array:
    """The points, each shrunk toward the subspace of the points near its pivot.

    x : (n, d) complex points, as is the result.
    noise : (d,) the standard deviation of the noise in each column, in the units of x.
    kept : the share that is kept of what lies outside the subspace, some of which is signal.
    template, angle : (n, probes) from `Pivots.locate`.
    """
    out = np.empty_like(x)
    pivots.map_cells(_project, (pivots, noise, kept), (x, template, angle), out, runtime)
    return out


def leading_eigenpairs(covariance: Array) -> tuple[Array, Array]:
    """The largest DIRECTIONS, by orthogonal iteration.

    Those of nearly equal variance stay mixed, which does no harm: they get nearly equal gains.
    """
    if len(covariance) <= DIRECTIONS:
        return np.linalg.eigh(covariance)
    span = covariance[np.argsort(-np.diag(covariance), kind="stable")[:DIRECTIONS]]
    for _ in range(ITERATIONS):
        span = np.dot(np.dot(span, covariance), covariance).astype(np.float32, copy=False)
        orthonormalize(span)
    return np.vecdot(np.dot(span, covariance), span), span.T


def _project(shared: tuple[Pivots, Array, float], task: tuple[Array, ...]) -> tuple[Array, Array]:
    pivots, noise, kept = shared
    point, member, x, template, angle = task
    y = real_view(pivots.align(x, template, angle) / noise)
    mean = y.mean(axis=0)
    y -= mean
    variance, directions = leading_eigenpairs(y.T @ y / len(y))
    signal = clean_variance(variance, np.array(y.shape[1] / len(y)))
    gain = ((1 - kept) * signal / (1 + signal)).astype(np.float32)
    own = y[member]
    aligned = kept * own + (own @ directions * gain) @ directions.T
    aligned = complex_view(mean + aligned) * noise
    np.conjugate(aligned, out=aligned, where=template[member, None] >= len(pivots.points))
    return point[member], pivots.turn(aligned, angle[member])
