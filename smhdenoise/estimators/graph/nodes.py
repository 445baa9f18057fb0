"""A filtered graph in small, for images that come later: Nyström's extension on a few nodes."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.alignment.matching import with_mirrors
from smhdenoise.arrays import Array
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.estimators.graph.metric import Metric
from smhdenoise.estimators.graph.model import link
from smhdenoise.runtime import Runtime

#: The most nodes, and how many of them a new image is joined to. They are denoised already, so a
#: few are enough.
MOST_NODES, NEIGHBORS = 1000, 8


@dataclass(frozen=True)
class Nodes:
    """points : (k, len(metric.m)) some filtered images, as the metric sees them.
    values : (k, d) the part of each that the graph gave.
    angles, mirrors : the graph's.
    """

    points: Array
    values: Array
    angles: int
    mirrors: bool

    def predict(self, y: Array, m: Array, metric: Metric) -> Array:
        """The graph's part for (n, d) noisy coefficients of the (d,) frequencies m."""
        new, count = y[:, metric.columns] * metric.weights, min(NEIGHBORS, len(self.points))
        kernel = 0, self.angles, int(m.max())  # an ε of 0 leaves the width to the noise
        links = link(new, self.points, metric, *kernel, count, self.mirrors, Runtime(1))
        near, out = with_mirrors(self.values)[links.neighbors], np.empty_like(y)
        for own, columns in columns_by_frequency(m):
            out[:, columns] = np.einsum("kc,kcd->kd", links.weights[own], near[..., columns])
        return out
