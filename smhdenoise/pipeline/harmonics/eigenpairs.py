"""Algorithm 2 in the pipeline: by stored eigenpairs, by new ones, or by a polynomial."""

from collections.abc import Sequence

import h5py
import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.filters.truncate import fit_harmonics, truncate, truncate_by_polynomial
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.eigen import eigenpairs
from smhdenoise.pipeline.harmonics.weights import StoredGraph
from smhdenoise.pipeline.store import SteerablePCA, put
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: The cut-offs that tuning tries.
CUTOFFS = np.array([0.08, 0.13, 0.19, 0.26, 0.34, 0.43, 0.52, 0.61, 0.7, 0.78, 0.85])
#: In a graph of more images than this, a polynomial stands in for eigenvectors that are not stored.
MOST_FOR_EIGENVECTORS = 3000
#: A cut-off alone stores no more than this many values of eigenvectors for each m.
MOST_STORED_VALUES = 10**7


def store_eigenpairs(
    graph: StoredGraph, group: h5py.Group, model: SteerablePCA, settings: Settings, runtime: Runtime
) -> None:
    """The eigenpairs below `cutoff`, at most `count`, of each m that passes the rank rule."""
    frequencies = np.unique(model.basis.m[model.significant]).tolist()
    n = graph.edges.n
    # By Weyl's law on a surface, the count below λ grows as λ times the points per neighbourhood.
    expected = settings.count or min(
        2 * n, 16 + 4 * (settings.cutoff or 0) * n**2 / len(graph.edges)
    )
    if settings.count is None and n * expected > MOST_STORED_VALUES:
        runtime.warn(
            f"The eigenvectors below the cutoff are too many to store for {n:,} images, so the "
            "filter will apply it by a polynomial. Give --count to store the first of them."
        )
        return
    runtime.require(
        int(min(runtime.jobs, len(frequencies)) * 80 * n * min(expected, 2 * n)),
        f"Finding about {expected:,.0f} eigenpairs for each frequency of {n:,} images",
        "lower --count, --cutoff or -j",
    )
    tasks = ((m, graph.weights(m)) for m in frequencies)
    shared = graph.edges, graph.degrees, settings
    results = runtime.map(_solve, tasks, shared, "Harmonics", len(frequencies))
    for m, (values, vectors) in zip(frequencies, results, strict=True):
        stored = put(group.create_group(f"harmonics/{m}"), values=values, vectors=vectors)
        cut_short = len(values) == settings.count or settings.cutoff is None
        stored.attrs["complete_below"] = values[-1] if cut_short else settings.cutoff


def _solve(shared: tuple[Edges, Array, Settings], task: tuple[int, Array]) -> tuple[Array, Array]:
    (edges, degrees, settings), (m, weights) = shared, task
    return eigenpairs(
        edges.matrix(weights),
        degrees,
        count=settings.count,
        cutoff=settings.cutoff,
        real=m == 0,
        seed=settings.seed,
    )


def stored_eigenpairs(group: h5py.Group, m: int, cutoff: float) -> tuple[Array, Array] | None:
    """All eigenpairs below the cut-off, if the graph's group has them."""
    stored = group.get(f"harmonics/{m}")
    if stored is None or stored.attrs["complete_below"] < cutoff:
        return None
    return stored["values"][()], stored["vectors"][()]


def apply(
    edges: Edges,
    degrees: Array,
    weights: Array,
    y: Array,
    cutoff: float,
    stored: tuple[Array, Array] | None,
) -> Array:
    """The part of y, of one m, on the harmonics below the cut-off."""
    if stored is not None:
        return fit_harmonics(*stored, y, [cutoff], mirrors=bool(edges.mirrored.any()))[0]
    if edges.n <= MOST_FOR_EIGENVECTORS:
        return truncate(edges.matrix(weights), degrees, y, [cutoff])[0]
    return by_polynomial(edges, degrees, weights, y, [cutoff])[0]


def by_polynomial(
    edges: Edges, degrees: Array, weights: Array, y: Array, cutoffs: Sequence[float] | Array
) -> Array:
    """(cut-offs, n, columns), with no eigenvectors."""
    if not y.size:
        return np.zeros((len(cutoffs), *y.shape), y.dtype)
    return truncate_by_polynomial(edges.matrix(weights), degrees, y, cutoffs)
