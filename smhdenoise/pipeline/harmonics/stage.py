"""The second stage: the steerable graph Laplacian of each set, and its eigenpairs on request."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.graph.metric import Metric
from smhdenoise.estimators.graph.neighborhoods import NeighborSearch
from smhdenoise.estimators.graph.width import Kernel, default_kernel
from smhdenoise.pipeline import memory, partition
from smhdenoise.pipeline.harmonics import tuning
from smhdenoise.pipeline.harmonics.eigenpairs import store_eigenpairs
from smhdenoise.pipeline.harmonics.membership import memberships
from smhdenoise.pipeline.harmonics.weights import weigh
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
    """Algorithm 1 on each graph of a set. The first chooses the kernel."""
    pca, metric = source.pca, Metric.of(source.pca, settings)
    rng = np.random.default_rng([settings.seed, len(source)])
    summary: dict[str, Any] = {"graphs": 0, "members": 0, "edges": 0}
    kernel: Kernel | None = None
    largest = partition.graph_ranges(len(source), settings)[0].stop
    memory.check_graph(largest, len(metric.m), settings, runtime)
    for members in memberships(source, metric, settings):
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
                y = source.coefficients.read(slice(members.max() + 1), pca.significant)[members]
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
