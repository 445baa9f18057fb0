"""What the filter leaves for further picks."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.graph.metric import Metric
from smhdenoise.estimators.graph.nodes import MOST_NODES, Nodes
from smhdenoise.pipeline.reconstruct.views import ranked_views
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.settings import Settings


def complete_model(source: StoredSet, out: StoredSet, of_graph: bool, settings: Settings) -> None:
    """out : the source once it is filtered. of_graph : whether its method uses the graph."""
    fitted = out.fitted
    fitted.fades, fitted.view_order = of_graph, ranked_views(out)[0]
    fitted.kept_share = float((out.odds[out.fault == 0] > 0).mean())
    weights = own_weights(out)
    if of_graph and source.graphs and out.weights is not None and out.weights[:, 1:-1].any():
        members, rng = source.graphs[0].members, np.random.default_rng([settings.seed, 6])
        likely = members[out.odds[members] > 0]
        rows = np.sort(rng.permutation(likely if len(likely) else members)[:MOST_NODES])
        filtered, metric = out.coefficients.read(rows), metric_of(out)
        estimates = [stored.read(rows) for stored in source.estimates.values()]
        values = filtered - blend_alone(source.coefficients.read(rows), estimates, weights)
        points = filtered[:, metric.columns] * metric.weights
        fitted.nodes = Nodes(points, values, source.angles, source.mirrors)


def metric_of(one: StoredSet) -> Metric:
    """That in which further picks are joined to the nodes."""
    return Metric.of(one.pca, Settings())


def own_weights(one: StoredSet) -> Array:
    """(2, d) the filter's weights of an image itself, and of the landmarks' estimate."""
    if (weights := one.weights) is None:  # the images were too few to fit any
        return np.array([one.pca.wiener, 0 * one.pca.wiener])
    return weights[:, [0, -1]].T.astype(np.float32)


def blend_alone(noisy: Array, estimates: list[Array], weights: Array) -> Array:
    """The part of the filter's result that needs no other image. estimates : any landmarks'."""
    return noisy * weights[0] + sum(own * weights[1] for own in estimates)
