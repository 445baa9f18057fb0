"""Points with less noise, from a principal component analysis around each pivot.

Near one pivot the manifold spans a few dimensions, and the rest is noise. Distances and angles
between the projected points are far more exact than between the noisy ones. This step is not in
the paper.
"""

import numpy as np

from smhdenoise.arrays import Array, complex_view, real_view
from smhdenoise.basis.spca import clean_variance
from smhdenoise.graph.kernel import phases
from smhdenoise.graph.neighbors import Pivots
from smhdenoise.runtime import Runtime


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
    for own, points in runtime.map(
        _project, pivots.cells(x, template, angle), (pivots, noise, kept)
    ):
        out[own] = points
    return out


def _project(shared: tuple[Pivots, Array, float], task: tuple[Array, ...]) -> tuple[Array, Array]:
    pivots, noise, kept = shared
    point, member, x, template, angle = task
    y = real_view(pivots.align(x, template, angle) / noise)
    mean = y.mean(axis=0)
    y -= mean
    variance, directions = np.linalg.eigh(y.T @ y / len(y))
    signal = clean_variance(variance, np.array(y.shape[1] / len(y)))
    gain = (kept + (1 - kept) * signal / (1 + signal)).astype(np.float32)
    aligned = complex_view(mean + (y[member] @ directions * gain) @ directions.T) * noise
    np.conjugate(aligned, out=aligned, where=template[member, None] >= len(pivots.points))
    return point[member], aligned * phases(angle[member], pivots.m)
