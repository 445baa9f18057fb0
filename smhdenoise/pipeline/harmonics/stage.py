"""The second stage: the steerable graph Laplacian of each set, and its eigenpairs on request."""

import math
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.graph.edges import Edges
from smhdenoise.pipeline import budget
from smhdenoise.pipeline.harmonics import eigenpairs as truncation
from smhdenoise.pipeline.harmonics import tuning
from smhdenoise.pipeline.harmonics.metric import Metric, default_kernel
from smhdenoise.pipeline.harmonics.neighborhoods import Linker
from smhdenoise.pipeline.harmonics.weights import Kernel, StoredGraph
from smhdenoise.pipeline.store import Coefficients, SteerablePCA, carry_over, put
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings


def harmonics(
    source: h5py.Group, out: h5py.Group, settings: Settings, runtime: Runtime
) -> dict[str, Any]:
    """Copy the first stage's results, and add the graphs."""
    sets = [_Graphs(old, settings, runtime).write(new) for old, new in carry_over(source, out)]
    return {"sets": sets}


class _Graphs:
    """A large set is cut into ranges of rows with a graph each. The first chooses the kernel."""

    def __init__(self, source: h5py.Group, settings: Settings, runtime: Runtime) -> None:
        self.source, self.settings, self.runtime = source, settings, runtime
        self.model, self.coefficients = (
            SteerablePCA.read(source),
            Coefficients(source["coefficients"]),
        )
        self.metric, self.presence = Metric.of(self.model, settings), source["presence"][()]
        self.rng = np.random.default_rng([settings.seed, len(self.presence)])
        self.kernel: Kernel | None = None
        self.summary: dict[str, Any] = {"graphs": 0, "members": 0, "edges": 0}

    def write(self, out: h5py.Group) -> dict[str, Any]:
        n = len(self.presence)
        size = math.ceil(n / math.ceil(n / self.settings.graph_size))
        budget.check_graph(size, len(self.metric.m), self.settings, self.runtime)
        graphs = out.create_group("graphs")
        for rows in blocks(n, size) if len(self.metric.m) else []:
            # Empty picks and outliers stay out of the graph, so that they spoil no neighbour.
            members = np.flatnonzero(self.presence[rows] > 0.5)
            if len(members) >= budget.FEWEST_IMAGES // 2:
                self._write_graph(rows, members, graphs.create_group(str(len(graphs))))
        return self.summary

    def _write_graph(self, rows: slice, members: Array, group: h5py.Group) -> None:
        metric, settings, runtime = self.metric, self.settings, self.runtime
        noisy = self.coefficients.read(rows, metric.columns)[members] * metric.weights
        linker = Linker(noisy, metric, settings, self.rng, runtime)
        members, noisy = members[linker.order], noisy[linker.order]
        put(group, members=members + rows.start)
        points, edges = linker(noisy)
        if self.kernel is None:
            highest = int(self.model.basis.m.max())
            kernel = default_kernel(points, metric.m, linker.noise, edges, highest, settings)
            if settings.tune == "likelihood":
                kernel = self._tuned(kernel, points, edges, rows, members, group.parent)
            self.kernel, chosen = kernel, {"epsilon": kernel.epsilon, "angles": kernel.angles}
            group.parent.attrs.update(chosen, mirrors=settings.mirrors)
            self.summary.update(chosen, neighbors=linker.count or "all")
            twin, twin_edges = linker(
                *_with_probes(noisy, members + rows.start, self.source["probe"], metric)
            )
            StoredGraph.build(
                group.create_group("twin"), twin, metric.m, twin_edges, kernel, runtime
            )
            del twin, twin_edges
        graph = StoredGraph.build(group, points, metric.m, edges, self.kernel, runtime, "Weights")
        if settings.count or settings.cutoff:
            truncation.store_eigenpairs(graph, group, self.model, settings, runtime)
        for key, count in {"graphs": 1, "members": len(members), "edges": len(edges)}.items():
            self.summary[key] += count

    def _tuned(
        self,
        kernel: Kernel,
        points: Array,
        edges: Edges,
        rows: slice,
        members: Array,
        graphs: h5py.Group,
    ) -> Kernel:
        """The kernel with the likeliest ε. The λc that goes with it is left for the filter."""
        significant = self.model.significant
        y, m = self.coefficients.read(rows, significant)[members], self.model.basis.m[significant]
        epsilon, cutoff = tuning.by_likelihood(
            points, self.metric.m, y, m, edges, kernel, self.settings, self.rng, self.runtime
        )
        graphs.attrs["likeliest_cutoff"] = self.summary["cutoff"] = cutoff
        return replace(kernel, epsilon=epsilon)


def _with_probes(
    points: Array, members: Array, probe: h5py.Group, metric: Metric
) -> tuple[Array, Array]:
    """The points, with the probed ones as they were after more noise was added; and which."""
    _, place, which = np.intersect1d(members, probe["rows"][()], return_indices=True)
    twin = points.copy()
    twin[place] = Coefficients(probe["coefficients"]).read(columns=metric.columns)[which]
    twin[place] *= metric.weights
    return twin, place
