"""The second stage: the steerable graph Laplacian of each set, and its eigenpairs on request."""

from dataclasses import replace
from typing import Any, cast

import h5py
import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.graph.metric import Metric
from smhdenoise.estimators.graph.neighborhoods import NeighborSearch
from smhdenoise.estimators.graph.width import Kernel, default_kernel
from smhdenoise.graph.normalization import Normalization
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.harmonics import membership, tuning
from smhdenoise.pipeline.harmonics.eigenpairs import store_eigenpairs
from smhdenoise.pipeline.harmonics.weights import weigh
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.pipeline.store.sets import Store, StoredProbe, StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings


def harmonics(
    source: h5py.Group, out: h5py.Group, settings: Settings, runtime: Runtime
) -> dict[str, Any]:
    """Copy the first stage's results, and add the graphs."""
    sets = Store(source).carry_over(Store(out), runtime)
    return {"sets": [harmonics_of_set(old, new, settings, runtime) for old, new in sets]}


def harmonics_of_set(
    source: StoredSet, out: StoredSet, settings: Settings, runtime: Runtime
) -> dict[str, Any]:
    """A set that is too large for one graph gets only that of its sample, if it may get a volume.
    A volume needs no more, and without one the filter calls `deferred_graphs`."""
    metric, sample = (
        Metric.of(source.pca, settings.distance),
        membership.draw_sample(source, settings),
    )
    out.sample, eigenpairs = sample, settings.count or settings.cutoff
    if not len(metric.m):
        groups = []
    elif sample is not None and len(source) > settings.graph_size and not eigenpairs:
        groups = membership.of_sample(source, sample)
        out.graphs_deferred = bool(groups)
    else:
        groups = membership.memberships(source, metric, settings)
    return _write_graphs(source, groups, None, out, settings, runtime)


def deferred_graphs(
    source: StoredSet, out: StoredSet, settings: Settings, runtime: Runtime
) -> list[StoredGraph]:
    """Graphs of all images of a set that has only its sample's, with the same kernel.

    out : an empty set, to hold them.
    """
    metric, highest = Metric.of(source.pca, settings.distance), int(source.pca.basis.m.max())
    normalization = cast(Normalization, settings.normalization)
    kernel = Kernel(source.epsilon, source.angles, normalization, highest)
    groups = membership.memberships(source, metric, settings, with_first=False)
    _write_graphs(source, groups, kernel, out, replace(settings, cutoff=None), runtime)
    return out.graphs


def _write_graphs(
    source: StoredSet,
    groups: list[Array],
    kernel: Kernel | None,
    out: StoredSet,
    settings: Settings,
    runtime: Runtime,
) -> dict[str, Any]:
    """Algorithm 1 on each group of rows. The first chooses the kernel, unless that is given."""
    pca, metric = source.pca, Metric.of(source.pca, settings.distance)
    rng = np.random.default_rng([settings.seed, len(source)])
    summary: dict[str, Any] = {"graphs": 0, "members": 0, "edges": 0}
    need = memory.for_graph(max(map(len, groups), default=0), len(metric.m), settings, runtime)
    memory.require([need], source.store.n, source.store.box, runtime)
    for members in groups:
        # 1 and 2. Neighbours, among points that are sharpened if noise limits the graph.
        noisy = source.points(members, metric, runtime)
        search = NeighborSearch(noisy, metric, settings, rng, runtime)
        members, noisy = members[search.order], noisy[search.order]
        points, edges = search.connect(noisy)
        graph = out.create_graph()
        graph.members = members

        # 3. Weights. The first graph is weighed for the probe too, which the filter needs.
        if kernel is None:
            highest = int(pca.basis.m.max())
            kernel = default_kernel(points, metric.m, search.noise, edges, highest, settings)
            if settings.tune == "likelihood":
                rows = np.sort(members)
                y = source.coefficients.read(rows, pca.significant)[np.searchsorted(rows, members)]
                m = pca.basis.m[pca.significant]
                epsilon, summary["cutoff"] = tuning.by_likelihood(
                    points, metric.m, y, m, edges, kernel, settings, rng, runtime
                )
                kernel, out.likeliest_cutoff = replace(kernel, epsilon=epsilon), summary["cutoff"]
            out.epsilon, out.angles, out.mirrors = kernel.epsilon, kernel.angles, settings.mirrors
            summary.update(epsilon=kernel.epsilon, angles=kernel.angles)
            summary["neighbors"] = search.count or "all"
            probed, links = search.connect(*_with_probe(noisy, graph.members, source.probe, metric))
            weigh(probed, metric.m, links, kernel, graph.perturbed, runtime)
            del probed, links
        weigh(points, metric.m, edges, kernel, graph, runtime, "Weights")

        # 4. Harmonics.
        if settings.count or settings.cutoff:
            store_eigenpairs(graph, pca, settings, runtime)
        for key, count in {"graphs": 1, "members": len(members), "edges": len(edges)}.items():
            summary[key] += count
    return summary


def _with_probe(
    points: Array, members: Array, probe: StoredProbe, metric: Metric
) -> tuple[Array, Array]:
    """The points, with the probed ones as they were after more noise was added; and which."""
    _, place, which = np.intersect1d(members, probe.rows, return_indices=True)
    perturbed = points.copy()
    perturbed[place] = probe.coefficients.read(columns=metric.columns)[which] * metric.weights
    return perturbed, place
