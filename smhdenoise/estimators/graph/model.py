"""A finished graph, and new images joined to it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smhdenoise.alignment.matching import Matcher, with_mirrors
from smhdenoise.alignment.posterior import weigh
from smhdenoise.arrays import Array, inner, largest, row_blocks
from smhdenoise.estimators.graph.metric import Metric
from smhdenoise.estimators.graph.polynomial import differences
from smhdenoise.estimators.graph.width import NOISE_FACTOR
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.neighbors import search_angles
from smhdenoise.graph.weights import SteerableKernel
from smhdenoise.runtime import Runtime


@dataclass(frozen=True)
class Links:
    """How k new images are joined to the n images of a graph.

    neighbors : (k, c) indices, where j + n is the mirror image of image j.
    weights : (n_m, k, c) their rows of D⁻¹Ŵ^(m), for m = 0, 1, ...
    """

    neighbors: Array
    weights: Array


@dataclass(frozen=True)
class GraphModel:
    """degrees : (n,) D. weights : gives the (n_edges,) Ŵ^(m) of an m."""

    edges: Edges
    degrees: Array
    weights: Callable[[int], Array]

    def predict(self, m: int, y: Array, links: Links | None = None) -> Array:
        """The estimates `polynomial.TERMS`, as (DEGREE, images, columns).

        y : (n, columns) the coefficients at frequency m of the graph's own images.
        links : if given, the estimates are of those new images, by Nyström's extension: each term
            is a last step of the walk, which a new image takes along its own edges.
        """
        terms = differences(self.edges.compressed(self.weights(m)), self.degrees, y)
        if links is None:
            return terms
        before_last_step = [y]
        for term in terms[:-1]:
            before_last_step.append(term - before_last_step[-1])
        near = np.array([with_mirrors(values)[links.neighbors] for values in before_last_step])
        return np.einsum("kc,tkcd->tkd", links.weights[m], near)


def link(
    new: Array,
    points: Array,
    metric: Metric,
    epsilon: float,
    n_angles: int,
    highest: int,
    count: int,
    mirrors: bool,
    runtime: Runtime,
) -> Links:
    """Join each new point to the `count` nearest of a graph's points, as the metric sees both.

    epsilon, n_angles : the graph's. highest : the highest m that is wanted.
    """
    n, m, energies = len(points), metric.m, inner(points, points)
    matcher = Matcher(points, m, search_angles(points, m))
    # The graph's own points may have been sharpened, and so have a narrower kernel than these need.
    kernel = SteerableKernel(
        m, max(epsilon, NOISE_FACTOR * metric.noise), n_angles, range(highest + 1)
    )

    def join(rows: slice) -> tuple[Array, Array]:
        closeness = matcher(new[rows, None], energies).values[:, : n * (1 + mirrors)]
        near = largest(closeness, count)
        own = np.arange(len(near)).repeat(near.shape[1])
        logs, phases = kernel(new[rows], own, points, near.ravel() % n, near.ravel() >= n)
        return near, phases.reshape(-1, *near.shape) * weigh(logs.reshape(near.shape))[0]

    neighbors, weights = zip(*runtime.each(join, row_blocks(len(new), n)), strict=True)
    return Links(np.concatenate(neighbors), np.concatenate(weights, axis=1))
