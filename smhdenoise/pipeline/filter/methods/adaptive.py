"""`--method adaptive`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.filters import adaptive
from smhdenoise.filters.risk import Estimates, Moments
from smhdenoise.graph.edges import Edges
from smhdenoise.pipeline.filter.frequencies import Frequencies, Frequency
from smhdenoise.pipeline.filter.methods.base import Estimator, FilterFit, GraphMethod, Writer
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.pipeline.store.sets import ESTIMATES, StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.context import Allocator
from smhdenoise.settings import Settings

#: The mean and the components come from the same n images, which fakes a gain of up to this many
#: noise variances for each dimension, over n. Cross-validation does not see it.
CHANCE_GAIN = 7.0
#: The report shows estimates of this many eigenvalues, for each m up to this.
RITZ_COUNT, RITZ_FREQUENCIES = 8, 7
#: Where the adaptive filter's response is recorded.
EIGENVALUES = np.linspace(0, 1, 41)


class Adaptive(GraphMethod):
    """The soft cut-off of `filters.adaptive`, blended with the first stage's estimates."""

    without_gain = "close to a Wiener filter's"
    takes_volume = True

    def __init__(self, source: StoredSet, settings: Settings, runtime: Runtime) -> None:
        super().__init__(source, settings, runtime)
        count = 1 + adaptive.DEGREE + len(ESTIMATES)
        self.kept_bytes = 8 * len(self.members) * len(self.own_weights) * count
        self._kept: dict[int, tuple[tuple[str, ...], Any]] = {}
        self._ritz: dict[int, Array] = {}

    def estimator(self, graph: StoredGraph) -> Estimator:
        return _Polynomials(graph.edges, graph.degrees)

    def keep(self, m: int, made: Estimates, empty: Allocator) -> None:
        if self.graphs:
            values = made.values.reshape(-1, made.values.shape[2])
            self._kept[m] = made.names, empty(values.shape, np.complex64)
            self._kept[m][1][:] = values
            if m <= RITZ_FREQUENCIES:
                terms = np.array([made[name] for name in adaptive.TERMS])
                self._ritz[m] = adaptive.ritz_values(terms, self.graphs[0].degrees, RITZ_COUNT)

    def fit(self, moments: Moments) -> FilterFit:
        if not self.graphs:
            return super().fit(moments)
        margin = CHANCE_GAIN * degrees_of_freedom(self.pca.basis.m).sum() / len(self.members)
        return FilterFit(*adaptive.fit(moments, self.pca.wiener, self.pca.variance, margin))

    def apply(self, fit: FilterFit, graph: StoredGraph, read: Frequencies, write: Writer) -> None:
        if graph is not self.graphs[0]:
            return super().apply(fit, graph, read, write)

        def blend(m: int) -> None:
            names, kept = self._kept[m]
            values = kept[:].reshape(len(names), len(self.members), -1)
            write(m, Estimates(names, values).blend(fit.weights[read.columns[m]]))

        self.runtime.each(blend, read.columns)

    def describe(self, fit: FilterFit, moments: Moments, out: StoredSet) -> None:
        if not self.graphs:
            return
        gram = moments.gram.mean(axis=0)
        first, second = map(moments.names.index, adaptive.TERMS[:2])
        out.roughness = -gram[:, first, second] / np.maximum(gram[:, first, first], 1e-30)
        out.response = adaptive.response(moments.names, fit.weights, EIGENVALUES)
        exact = self.graphs[0].eigenvalues
        out.write_eigenvalues(exact or dict(sorted(self._ritz.items())), exact=bool(exact))


@dataclass(frozen=True)
class _Polynomials:
    edges: Edges
    degrees: Array

    def __call__(self, data: Frequency) -> Estimates:
        made = adaptive.differences(self.edges.compressed(data.weights), self.degrees, data.y)
        return Estimates.of(data.y, dict(zip(adaptive.TERMS, made, strict=True)) | data.estimates)
