"""What every method does, and the two baselines, which need no more."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.pipeline.filter.frequencies import Frequencies, Frequency
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.context import Allocator
from smhdenoise.settings import Settings
from smhdenoise.validation.risk import NOISY, Estimates, Moments

#: Makes the named estimates of one frequency. It is sent to workers, so it holds no file.
Estimator = Callable[[Frequency], Estimates]


@dataclass(frozen=True)
class Measurement:
    """What a method's estimates are worth.

    training, held_out : the moments of groups of training images, and of each held-out image.
    held_out_rows, held_out_probed : those images, and their estimates with the probe's noise.
    """

    training: Moments
    held_out: Moments
    held_out_rows: Array
    held_out_probed: Estimates


@dataclass(frozen=True)
class FilterFit:
    """weights : (d, F) of each estimate, for each component.
    errors : (d,) the estimated mean squared error of each component, in noise variances.
    cutoff : λc, if the method has one.
    """

    weights: Array
    errors: Array
    cutoff: float | None = None


class Method:
    """A filter of one set. This one is Wiener's, which takes each image alone.

    graphs : those that the method uses.
    members : the images on which its risk is measured.
    presence : (n,) the factor of each output.
    """

    #: Completes "the result is", for a method that ought to beat Wiener's and does not.
    without_gain: ClassVar[str | None] = None
    #: Whether it blends estimators as far as held-out images bear them out, the volume included.
    holds_out = False
    #: Whether a frequency takes longer to filter than its weights take to reach a cluster.
    worth_sending = False
    #: The most that `keep` holds.
    kept_bytes = 0

    def __init__(self, source: StoredSet, settings: Settings, runtime: Runtime) -> None:
        self.source, self.settings, self.runtime, self.pca = source, settings, runtime, source.pca
        self.graphs: list[StoredGraph] = []
        self.members = np.flatnonzero(source.presence[: settings.graph_size] > 0.5)
        self.presence = source.fault == 0

    def alone(self, coefficients: Array, columns: slice) -> Array:
        """The estimate of each image from itself, in these columns."""
        return self.pca.predict(coefficients, columns)

    def reader(self, rows: Array, graph: StoredGraph | None) -> Frequencies:
        """Reads these rows, with the graph's weights if they are to be sent along."""
        return Frequencies(self.source, rows, graph if self.worth_sending else None)

    def estimator(self, graph: StoredGraph) -> Estimator:
        """What makes the competing estimates on a graph."""
        return estimates_alone

    def keep(self, m: int, made: Estimates, empty: Allocator) -> None:
        """Sees the first graph's estimates while their risk is measured, on any thread."""

    def fit(self, measurement: Measurement) -> FilterFit:
        own = self.alone(np.ones(len(self.pca.wiener)), slice(None))
        weights = measurement.training.only(NOISY, own)
        return FilterFit(weights, measurement.training.error(weights))

    def apply(self, fit: FilterFit, target: Coefficients, graphs: list[StoredGraph]) -> None:
        """Filter the images of these graphs, which are all that the set needs."""
        for graph in graphs:
            self.apply_to(graph, fit, target)
            graph.forget()

    def apply_to(self, graph: StoredGraph, fit: FilterFit, target: Coefficients) -> None:
        read = self.reader(graph.members, graph)

        def load(m: int) -> tuple[Frequency, Array]:
            return read(m), fit.weights[read.columns[m]]

        self.map(_blend, self.estimator(graph), load, partial(read.write, target))

    def describe(self, fit: FilterFit, moments: Moments, out: StoredSet) -> None:
        """Store what the report shows of the graph's spectrum and of the filter."""
        if self.graphs and (values := self.graphs[0].eigenvalues):
            out.write_eigenvalues(values, exact=True)

    def map(
        self,
        work: Callable[[Any, Any], Any],
        shared: Any,
        load: Callable[[int], Any],
        keep: Callable[[int, Any], Any],
    ) -> list[Any]:
        """`Runtime.map` over the frequencies."""
        runtime = self.runtime if self.worth_sending else self.runtime.nearby()
        every = np.unique(self.pca.basis.m).tolist()
        return list(runtime.map(work, every, shared, "Filtering", load=load, keep=keep))


class Spca(Method):
    """The significant components as they are."""

    def alone(self, coefficients: Array, columns: slice) -> Array:
        return coefficients * self.pca.significant[columns]


class GraphMethod(Method):
    """A method that needs a graph, and is Wiener's in a set that has none."""

    def __init__(self, source: StoredSet, settings: Settings, runtime: Runtime) -> None:
        super().__init__(source, settings, runtime)
        self.graphs, self.presence = source.graphs, source.presence
        if self.graphs:
            self.members = self.graphs[0].members


def estimates_alone(data: Frequency) -> Estimates:
    """The estimates that need no graph."""
    return Estimates.of(data.y, data.estimates)


def _blend(estimator: Estimator, task: tuple[Frequency, Array]) -> Array:
    data, weights = task
    return estimator(data).blend(weights)
