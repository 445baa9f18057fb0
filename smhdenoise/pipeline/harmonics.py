"""The second stage: the steerable graph Laplacian of each set, and its eigenpairs on request."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.pipeline import budget, truncation, tuning
from smhdenoise.pipeline.geometry import Linker, Metric, default_kernel
from smhdenoise.pipeline.graphs import Kernel, StoredGraph
from smhdenoise.pipeline.layout import Coefficients, Model, carry_over, put
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings


def harmonics(
    source: h5py.Group, out: h5py.Group, settings: Settings, runtime: Runtime
) -> dict[str, Any]:
    """Copy the first stage's results, and add the graphs."""
    sets = [_write_set(old, new, settings, runtime) for old, new in carry_over(source, out)]
    return {"sets": sets}


def _write_set(
    source: h5py.Group, out: h5py.Group, settings: Settings, runtime: Runtime
) -> dict[str, Any]:
    """A large set is cut into ranges of rows with a graph each. The first sets the kernel."""
    model, coefficients = Model.read(source), Coefficients(source["coefficients"])
    metric, presence = Metric.of(model, settings), source["presence"][()]
    rng = np.random.default_rng([settings.seed, len(presence)])
    ranges = blocks(len(presence), -(-len(presence) // -(-len(presence) // settings.graph_size)))
    budget.check_graph(ranges[0].stop, len(metric.m), settings, runtime)
    graphs = out.create_group("graphs")
    summary: dict[str, Any] = {"graphs": 0, "members": 0, "edges": 0}
    kernel: Kernel | None = None
    for rows in ranges if len(metric.m) else []:
        # Empty picks and outliers stay out of the graph, so that they spoil no neighbour.
        members = np.flatnonzero(presence[rows] > 0.5)
        if len(members) < budget.FEWEST_IMAGES // 2:
            continue
        points = coefficients.read(rows, metric.columns)[members] * metric.weights
        linker = Linker(points, metric, settings, rng, runtime)
        members, points = members[linker.order], points[linker.order]
        group = put(graphs.create_group(str(len(graphs))), members=members + rows.start)
        noisy = points
        points, edges = linker(noisy)
        if kernel is None:
            kernel = default_kernel(
                points, metric.m, linker.noise, edges, int(model.basis.m.max()), settings
            )
            if settings.tune == "likelihood":
                y = coefficients.read(rows, model.significant)[members]
                m = model.basis.m[model.significant]
                epsilon, cutoff = tuning.by_likelihood(
                    points, metric.m, y, m, edges, kernel, settings, rng, runtime
                )
                kernel = replace(kernel, epsilon=epsilon)
                graphs.attrs["likeliest_cutoff"] = summary["cutoff"] = cutoff
            graphs.attrs.update(
                epsilon=kernel.epsilon, angles=kernel.angles, mirrors=settings.mirrors
            )
            summary.update(epsilon=kernel.epsilon, angles=kernel.angles)
            summary["neighbors"] = linker.count or "all"
            twin, changed = _with_probes(noisy, members + rows.start, source["probe"], metric)
            twin, twin_edges = linker(twin, changed)
            StoredGraph.build(
                group.create_group("twin"), twin, metric.m, twin_edges, kernel, runtime
            )
            del twin
        graph = StoredGraph.build(group, points, metric.m, edges, kernel, runtime, "Weights")
        if settings.count or settings.cutoff:
            truncation.store_eigenpairs(graph, group, model, settings, runtime)
        summary["graphs"] += 1
        summary["members"] += len(members)
        summary["edges"] += len(edges)
    return summary


def _with_probes(
    points: Array, members: Array, probe: h5py.Group, metric: Metric
) -> tuple[Array, Array]:
    """The points, with the probed ones as they were after more noise was added; and which."""
    _, place, which = np.intersect1d(members, probe["rows"][()], return_indices=True)
    twin = points.copy()
    twin[place] = Coefficients(probe["coefficients"]).read(columns=metric.columns)[which]
    twin[place] *= metric.weights
    return twin, place
