"""From the points of a graph to its edges."""

import numpy as np

from smhdenoise.alignment.posterior import NEGLIGIBLE
from smhdenoise.arrays import Array, inner
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.estimators.graph.metric import Metric
from smhdenoise.graph import neighbors
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.neighbors import Pivots
from smhdenoise.graph.sharpening import sharpen
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: The neighbours of each image in the default graph. A small set gets a tenth of its images.
NEIGHBORS = 50
#: Up to this many images, the exact search is as quick as the fast one.
FEW = 400
#: Points are sharpened where noise, and not the spacing of the views, limits the graph: where their
#: signal energy over √n is below this multiple of the noise of a distance.
SPARSE = 0.13


def neighbor_count(n: int, settings: Settings) -> int:
    """Neighbours of each of n images in a graph; 0 stands for all pairs."""
    if settings.neighbors == "all":
        return 0
    if settings.neighbors is None:
        return int(np.clip(n // 10, 8, NEIGHBORS))
    return min(int(settings.neighbors), (n - 1) * (1 + settings.mirrors))


class NeighborSearch:
    """Finds the edges among points, and among the same points after a few have changed.

    order : the order in which the points are to be given. It keeps similar views together, so
        that the work on a large graph stays in the cache.
    """

    def __init__(
        self,
        points: Array,
        metric: Metric,
        settings: Settings,
        rng: np.random.Generator,
        runtime: Runtime,
    ) -> None:
        m, self._weights = metric.m, metric.weights
        # But for the exact search, to send a cell's points takes longer than to work on them.
        self._cluster, runtime = runtime, runtime.nearby()
        self._m, self._settings, self._runtime = m, settings, runtime
        self.count = neighbor_count(len(points), settings)
        self.order = np.arange(len(points))
        self._pivots, self._kept = None, 1.0
        if self.count and len(points) > FEW:
            self._pivots = Pivots.fit(points, m, settings.mirrors, self.count, rng, runtime)
            template, angle = self._pivots.locate(points, neighbors.PROBES, runtime)
            self.order = np.argsort(template[:, 0] % len(self._pivots.points), kind="stable")
            self._places = template[self.order], angle[self.order]
            signal = inner(points, points).mean() - degrees_of_freedom(m) @ metric.weights**2
            sparseness = signal / np.sqrt(len(points)) / metric.noise / SPARSE
            if settings.distance == "wiener":
                self._kept = float(np.clip(sparseness, NEGLIGIBLE, 1))
        #: The deviation that noise gives a squared distance between the kernel's points. About half
        #: of it lies within the subspace that sharpening keeps.
        self.noise = metric.noise * (1 + self._kept) / 2

    def connect(self, points: Array, changed: Array | None = None) -> tuple[Array, Edges]:
        """The (n, d) points as the kernel is to see them, and their edges.

        Debiasing (step 3 of Algorithm 1, eq. 57) is the absence of loops among them.
        changed : the points that are not those that the search was made for.
        """
        loops, mirrors, runtime = not self._settings.debias, self._settings.mirrors, self._runtime
        if not self.count:
            return points, Edges.all_pairs(len(points), loops=loops, mirrors=mirrors)
        if self._pivots:
            template, angle = (values.copy() for values in self._places)
            if changed is not None and len(changed):
                moved = self._pivots.locate(points[changed], neighbors.PROBES, runtime)
                template[changed], angle[changed] = moved
            if self._kept < 1:
                points = sharpen(
                    points, self._weights, self._kept, self._pivots, template, angle, runtime
                )
        if self._pivots and self._settings.search == "fast":
            near = self._pivots.nearest(points, template, angle, self.count, runtime)
        else:
            near = neighbors.nearest(
                points, self._m, self.count, mirrors=mirrors, runtime=self._cluster
            )
        return points, Edges.from_neighbors(near, loops=loops)
