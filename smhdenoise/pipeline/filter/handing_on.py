"""What the filter leaves for further picks."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.graph.metric import Metric
from smhdenoise.estimators.graph.nodes import MOST_NODES, Nodes
from smhdenoise.pipeline.reconstruct.views import ranked_views
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings


@dataclass(frozen=True)
class SingleFilter:
    """The filter of an image that is in no graph.

    weights : (2, d) of the image itself, and of the landmarks' estimate. m : (d,) its frequencies.
    nodes : to which it is joined, if the graph has a part in the filter. metric : of that.
    """

    weights: Array
    m: Array
    nodes: Nodes | None
    metric: Metric

    @classmethod
    def of(cls, one: StoredSet, nodes: Nodes | None) -> "SingleFilter":
        pca = one.pca
        if (weights := one.weights) is None:  # the images were too few to fit any
            weights = np.column_stack([pca.wiener, 0 * pca.wiener])
        own = weights[:, [0, -1]].T.astype(np.float32)
        return cls(own, pca.basis.m, nodes, Metric.of(pca, one.fitted.distance or "wiener"))

    def __call__(self, noisy: Array, estimates: list[Array]) -> Array:
        """Of (n, d) coefficients. estimates : any landmarks'."""
        alone = noisy * self.weights[0] + sum(own * self.weights[1] for own in estimates)
        return alone + self.nodes.predict(noisy, self.m, self.metric) if self.nodes else alone


def complete_model(
    source: StoredSet, out: StoredSet, of_graph: bool, settings: Settings, runtime: Runtime
) -> None:
    """out : the source once it is filtered. of_graph : whether its method uses the graph."""
    fitted = out.fitted
    fitted.fades, fitted.view_order = of_graph, ranked_views(out)[0]
    fitted.kept_share = float((out.odds[out.fault == 0] > 0).mean())
    fitted.nodes = nodes_of(source, out, settings, runtime) if of_graph else None


def nodes_of(
    source: StoredSet, out: StoredSet, settings: Settings, runtime: Runtime
) -> Nodes | None:
    """Some filtered members of the first graph, if it has a part in the filter."""
    if not source.graphs or out.weights is None or not out.weights[:, 1:-1].any():
        return None
    members, rng = source.graphs[0].members, np.random.default_rng([settings.seed, 6])
    likely, alone = members[out.odds[members] > 0], SingleFilter.of(out, None)
    rows = np.sort(rng.permutation(likely if len(likely) else members)[:MOST_NODES])
    filtered, metric = out.coefficients.scattered(rows, runtime), alone.metric
    estimates = [stored.scattered(rows, runtime) for stored in source.estimates.values()]
    values = filtered - alone(source.coefficients.scattered(rows, runtime), estimates)
    points = filtered[:, metric.columns] * metric.weights
    return Nodes(points, values, source.angles, source.mirrors)
