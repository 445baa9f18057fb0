"""`--method truncate`."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.graph import truncate
from smhdenoise.graph.edges import Edges
from smhdenoise.pipeline.filter.frequencies import Frequency
from smhdenoise.pipeline.filter.methods.base import Estimator, FilterFit, GraphMethod, Measurement
from smhdenoise.pipeline.harmonics import tuning
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.validation.risk import Estimates

#: In a graph of more images than this, a polynomial stands in for eigenvectors that are not stored.
MOST_FOR_EIGENVECTORS = 3000


class Truncate(GraphMethod):
    """The paper's Algorithm 2: by stored eigenpairs, by new ones, or by a polynomial."""

    without_gain = "no better than a Wiener filter's; --method adaptive falls back to one"
    worth_sending = True

    def __init__(self, source: StoredSet, settings: Settings, runtime: Runtime) -> None:
        super().__init__(source, settings, runtime)
        self._cutoffs = {f"below {cutoff}": float(cutoff) for cutoff in self._candidates()}

    def _candidates(self) -> Iterable[float]:
        """Step 1: the values of λc among which the estimated error is to choose."""
        if self.settings.cutoff:
            return [self.settings.cutoff]
        if self.settings.tune == "risk" or not self.graphs:
            return tuning.CUTOFFS
        if self.source.likeliest_cutoff:
            return [self.source.likeliest_cutoff]
        rows, significant = slice(0, self.members.max() + 1), self.pca.significant
        y = self.source.coefficients.read(rows, significant)[self.members]
        train = tuning.training_mask(len(y), np.random.default_rng(self.settings.seed))
        graph, m = self.graphs[0].among(train), self.pca.basis.m[significant]
        scores = tuning.score(graph, y[train], y[~train], m, tuning.CUTOFFS, self.runtime)
        return [tuning.CUTOFFS[np.argmax(scores)]]

    def estimator(self, graph: StoredGraph) -> Estimator:
        return _Steps(graph.edges, graph.degrees, self._cutoffs)

    def fit(self, measurement: Measurement) -> FilterFit:
        if not self.graphs:
            return super().fit(measurement)
        moments = measurement.training
        weights = {name: moments.only(name, self.pca.significant) for name in self._cutoffs}
        best = min(weights, key=lambda name: moments.error(weights[name]).sum())
        return FilterFit(weights[best], moments.error(weights[best]), self._cutoffs[best])

    def apply_to(self, graph: StoredGraph, fit: FilterFit, target: Coefficients) -> None:
        cutoff, read = fit.cutoff, self.reader(graph.members, graph)
        write = partial(read.write, target)
        assert cutoff
        shared = graph.edges, graph.degrees, cutoff, self.settings.seed
        self.map(_truncate, shared, lambda m: (read(m), graph.eigenpairs(m, cutoff)), write)


@dataclass(frozen=True)
class _Steps:
    edges: Edges
    degrees: Array
    cutoffs: dict[str, float]

    def __call__(self, data: Frequency) -> Estimates:
        made = np.zeros((len(self.cutoffs), *data.y.shape), np.complex64)
        matrix, y = self.edges.matrix(data.weights), data.y[:, : data.significant]
        made[..., : data.significant] = truncate.truncate_by_polynomial(
            matrix, self.degrees, y, list(self.cutoffs.values())
        )
        return Estimates.of(data.y, dict(zip(self.cutoffs, made, strict=True)) | data.estimates)


def _truncate(
    shared: tuple[Edges, Array, float, int], task: tuple[Frequency, tuple[Array, Array] | None]
) -> Array:
    """Step 2 of Algorithm 2 for one frequency, given its eigenpairs if they are stored."""
    (edges, degrees, cutoff, seed), (data, stored) = shared, task
    filtered, y = np.zeros_like(data.y), data.y[:, : data.significant]
    if not data.significant:
        return filtered
    if stored is not None:
        fits = truncate.fit_harmonics(*stored, y, [cutoff], mirrors=bool(edges.mirrored.any()))
    elif edges.n <= MOST_FOR_EIGENVECTORS:
        fits = truncate.truncate(edges.matrix(data.weights), degrees, y, [cutoff], seed=seed)
    else:
        fits = truncate.truncate_by_polynomial(edges.matrix(data.weights), degrees, y, [cutoff])
    filtered[:, : data.significant] = fits[0]
    return filtered
