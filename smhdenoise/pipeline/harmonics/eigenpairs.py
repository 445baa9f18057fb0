"""Step 6 of Algorithm 1 in the pipeline: the eigenpairs of eq. 48, stored on request."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.wiener import SteerablePCA
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.eigen import eigenpairs
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: A cut-off alone stores no more than this many values of eigenvectors for each m.
MOST_STORED_VALUES = 10**7


def store_eigenpairs(
    graph: StoredGraph, pca: SteerablePCA, settings: Settings, runtime: Runtime
) -> None:
    """The eigenpairs below `cutoff`, at most `count`, of each m that passes the rank rule."""
    frequencies = np.unique(pca.basis.m[pca.significant]).tolist()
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
    shared = graph.edges, graph.degrees, settings
    results = runtime.map(
        _solve, frequencies, shared, "Harmonics", load=lambda m: (m, graph.weights(m))
    )
    for m, (values, vectors) in zip(frequencies, results, strict=True):
        cut_short = len(values) == settings.count
        complete = values[-1] if cut_short or settings.cutoff is None else settings.cutoff
        graph.write_eigenpairs(m, values, vectors, complete)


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
