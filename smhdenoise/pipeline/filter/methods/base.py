"""What every method does, and the two baselines, which need no more."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.filters.risk import NOISY, Estimates, Moments
from smhdenoise.pipeline.filter.frequencies import Frequencies, Frequency
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.context import Allocator
from smhdenoise.settings import Settings

#: Makes the named estimates of one frequency. It is sent to workers, so it holds no file.
Estimator = Callable[[Frequency], Estimates]
#: Takes an m, and the (n, columns) filtered coefficients of a graph's images there.
Writer = Callable[[int, Array], None]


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
    own_weights : (d,) the weights of an image's own coefficients, if nothing else is used.
    """

    #: Completes "the result is", for a method that ought to beat Wiener's and does not.
    without_gain: ClassVar[str | None] = None
    #: Whether its result is blended with a volume.
    takes_volume = False
    #: Whether a frequency takes longer to filter than its weights take to reach a cluster.
    worth_sending = False
    #: The most that `keep` holds.
    kept_bytes = 0

    def __init__(self, source: StoredSet, settings: Settings, runtime: Runtime) -> None:
        self.source, self.settings, self.runtime, self.pca = source, settings, runtime, source.pca
        self.graphs: list[StoredGraph] = []
        self.members = np.flatnonzero(source.presence[: settings.graph_size] > 0.5)
        self.presence, self.own_weights = source.fault == 0, self.pca.wiener

    def estimator(self, graph: StoredGraph) -> Estimator:
        """What makes the competing estimates on a graph."""
        return estimates_alone

    def keep(self, m: int, made: Estimates, empty: Allocator) -> None:
        """Sees the first graph's estimates while their risk is measured, on any thread."""

    def fit(self, moments: Moments) -> FilterFit:
        weights = moments.only(NOISY, self.own_weights)
        return FilterFit(weights, moments.error(weights))

    def apply(self, fit: FilterFit, graph: StoredGraph, read: Frequencies, write: Writer) -> None:
        """Filter a graph's images at each frequency."""

        def load(m: int) -> tuple[Frequency, Array]:
            return read(m), fit.weights[read.columns[m]]

        self.map(_blend, self.estimator(graph), load, write)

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

    def __init__(self, source: StoredSet, settings: Settings, runtime: Runtime) -> None:
        super().__init__(source, settings, runtime)
        self.own_weights = self.pca.significant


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
