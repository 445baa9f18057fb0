"""`--method adaptive`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smhdenoise.alignment.posterior import NEGLIGIBLE
from smhdenoise.arrays import Array
from smhdenoise.estimators.graph import polynomial
from smhdenoise.estimators.graph.metric import Metric
from smhdenoise.estimators.graph.model import GraphModel, link
from smhdenoise.estimators.graph.neighborhoods import neighbor_count
from smhdenoise.pipeline.filter.frequencies import Frequency
from smhdenoise.pipeline.filter.methods.base import Estimator, FilterFit, GraphMethod, Measurement
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import ESTIMATES, StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.context import Allocator
from smhdenoise.settings import Settings
from smhdenoise.validation.blend import borne_out
from smhdenoise.validation.risk import NOISY, Estimates, Moments

#: The report shows estimates of this many eigenvalues, for each of so many m.
SHOWN_EIGENVALUES = 8
#: Where the filter's response is recorded for the report.
EIGENVALUES = np.linspace(0, 1, 41)


class Adaptive(GraphMethod):
    """The graph's soft cut-off, blended with the landmarks' estimate and with Wiener's."""

    without_gain = "close to a Wiener filter's"
    holds_out = True

    def __init__(self, source: StoredSet, settings: Settings, runtime: Runtime) -> None:
        super().__init__(source, settings, runtime)
        count = 1 + polynomial.DEGREE + len(ESTIMATES)
        self.kept_bytes = 8 * len(self.members) * len(self.pca.wiener) * count
        self._kept: dict[int, tuple[tuple[str, ...], Any]] = {}
        self._ritz: dict[int, Array] = {}

    def estimator(self, graph: StoredGraph) -> Estimator:
        return _GraphTerms(graph.model)

    def keep(self, m: int, made: Estimates, empty: Allocator) -> None:
        if self.graphs:
            values = made.values.reshape(-1, made.values.shape[2])
            self._kept[m] = made.names, empty(values.shape, np.complex64)
            self._kept[m][1][:] = values
            if m < SHOWN_EIGENVALUES:
                terms, degrees = (
                    np.array([made[k] for k in polynomial.TERMS]),
                    self.graphs[0].degrees,
                )
                self._ritz[m] = polynomial.ritz_values(terms, degrees, SHOWN_EIGENVALUES)

    def fit(self, measurement: Measurement) -> FilterFit:
        if not self.graphs:
            return super().fit(measurement)
        wiener = measurement.training.only(NOISY, self.pca.wiener)
        # The few strong components differ most, so the weights change fastest among them.
        places = np.sqrt(np.argsort(np.argsort(-self.pca.variance)) / len(wiener))
        blend = borne_out(measurement.training, measurement.held_out, wiener, places)
        return FilterFit(blend.weights, blend.errors)

    def apply(self, fit: FilterFit, target: Coefficients, graphs: list[StoredGraph]) -> None:
        if fit.weights[:, 1:].any():  # or else it is Wiener's, which the target holds
            self._apply_to_outsiders(fit, target, graphs)
            super().apply(fit, target, graphs)

    def apply_to(self, graph: StoredGraph, fit: FilterFit, target: Coefficients) -> None:
        if graph is not self.graphs[0]:
            return super().apply_to(graph, fit, target)
        read = self.reader(self.members, None)

        def blend(m: int) -> None:
            names, kept = self._kept[m]
            values = kept[:].reshape(len(names), len(self.members), -1)
            read.write(target, m, Estimates(names, values).blend(fit.weights[read.columns[m]]))

        self.runtime.each(blend, read.columns)

    def _apply_to_outsiders(
        self, fit: FilterFit, target: Coefficients, graphs: list[StoredGraph]
    ) -> None:
        """Doubtful picks are in no graph. Those that will show are joined to the first."""
        source, members, shown = self.source, self.members, self.presence**2 > NEGLIGIBLE
        for graph in graphs:
            shown[graph.members] = False
        if not len(rows := np.flatnonzero(shown)):
            return
        metric, order = Metric.of(self.pca, self.settings.distance), np.argsort(members)
        points = source.points(members[order], metric, self.runtime)[np.argsort(order)]
        count = neighbor_count(len(members), self.settings) or len(members)
        kernel = source.epsilon, source.angles, int(self.pca.basis.m.max())
        new = source.points(rows, metric, self.runtime)
        links = link(new, points, metric, *kernel, count, source.mirrors, self.runtime)
        inside, outside = self.reader(members, None), self.reader(rows, None)
        model = self.graphs[0].model

        def blend(m: int) -> None:
            own, terms = outside(m), model.predict(m, inside(m).y, links)
            made = Estimates.of(
                own.y, dict(zip(polynomial.TERMS, terms, strict=True)) | own.estimates
            )
            outside.write(target, m, made.blend(fit.weights[own.columns]))

        self.runtime.each(blend, inside.columns)

    def describe(self, fit: FilterFit, moments: Moments, out: StoredSet) -> None:
        if not self.graphs:
            return
        gram = moments.gram.mean(axis=0)
        first, second = map(moments.names.index, polynomial.TERMS[:2])
        out.roughness = -gram[:, first, second] / np.maximum(gram[:, first, first], 1e-30)
        out.response = polynomial.response(moments.names, fit.weights, EIGENVALUES)
        exact = self.graphs[0].eigenvalues
        out.write_eigenvalues(exact or dict(sorted(self._ritz.items())), exact=bool(exact))


@dataclass(frozen=True)
class _GraphTerms:
    model: GraphModel

    def __call__(self, data: Frequency) -> Estimates:
        terms = dict(zip(polynomial.TERMS, self.model.predict(data.m, data.y), strict=True))
        return Estimates.of(data.y, terms | data.estimates)
