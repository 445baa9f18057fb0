"""The distance between images, and the graph's form as far as the data choose it."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from smhdenoise.arrays import Array, inner
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.graph import neighbors
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.kernel import AngleGrid, affinities
from smhdenoise.graph.neighbors import Pivots
from smhdenoise.graph.normalization import Normalization
from smhdenoise.graph.sharpening import sharpen
from smhdenoise.pipeline import budget
from smhdenoise.pipeline.graphs import Kernel
from smhdenoise.pipeline.layout import Model
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: The weakest components, which together hold this share of what tells views apart, are left out
#: of the weighted distance.
NEGLIGIBLE = 0.003
#: ε is the largest of these multiples of: the deviation that noise gives a squared distance; the
#: spread of the squared distances to an image's neighbours; and the geometric mean of the two.
NOISE_FACTOR, SPACING_FACTOR, MEAN_FACTOR = 0.7, 0.25, 0.9
#: The points whose neighbours are looked at for that.
SAMPLE = 200
#: Up to this many images, the exact search is as quick as the fast one.
FEW = 400
#: Points are sharpened where noise, and not the spacing of the views, limits the graph: where their
#: signal energy over √n is below this multiple of the noise of a distance.
SPARSE = 0.15


@dataclass(frozen=True)
class Metric:
    """Which components enter the distance, and with what weights.

    columns : (d,) mask. m, weights : for each of the masked components.
    """

    columns: Array
    m: Array
    weights: Array

    @classmethod
    def of(cls, model: Model, settings: Settings) -> "Metric":
        """The plain distance, or the one in which each squared term has its Wiener weight."""
        columns, weights = model.significant.copy(), np.ones(len(model.signal), np.float32)
        if settings.distance == "wiener":
            weights = np.sqrt(model.wiener)
            value = degrees_of_freedom(model.basis.m) * model.wiener * model.signal
            weakest = np.argsort(value)
            columns[weakest[np.cumsum(value[weakest]) < NEGLIGIBLE * value.sum()]] = False
        return cls(columns, model.basis.m[columns], weights[columns])

    @property
    def noise(self) -> float:
        """The deviation that noise gives the squared distance between two equal images."""
        return float(np.sqrt(8 * degrees_of_freedom(self.m) @ self.weights**4))


class Linker:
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
        self._m, self._settings, self._runtime = m, settings, runtime
        self.count = budget.neighbor_count(len(points), settings)
        self.order = np.arange(len(points))
        self._pivots, self._kept = None, 1.0
        if self.count and len(points) > FEW:
            self._pivots = Pivots.fit(points, m, settings.mirrors, self.count, rng, runtime)
            template, angle = self._pivots.locate(points, neighbors.PROBES, runtime)
            self.order = np.argsort(template[:, 0] % len(self._pivots.points), kind="stable")
            self._places = template[self.order], angle[self.order]
            signal = inner(points, points).mean() - degrees_of_freedom(m) @ metric.weights**2
            sparseness = signal / np.sqrt(len(points)) / metric.noise / SPARSE
            if settings.distance == "wiener" and sparseness < 0.8:
                self._kept = float(max(sparseness, 0) + 0.05)
        #: The deviation that noise gives a squared distance between the kernel's points.
        self.noise = metric.noise * (0.4 + 0.6 * self._kept)

    def __call__(self, points: Array, changed: Array | None = None) -> tuple[Array, Edges]:
        """The points as the kernel is to see them, and their edges."""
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
            near = neighbors.nearest(points, self._m, self.count, mirrors=mirrors, runtime=runtime)
        return points, Edges.from_neighbors(near, loops=loops)


def default_kernel(
    points: Array, m: Array, noise: float, edges: Edges, highest: int, settings: Settings
) -> Kernel:
    """ε and K as given, or else from the noise and from the distances along the edges."""
    epsilon = settings.epsilon
    chosen = np.unique(np.linspace(0, len(points) - 1, SAMPLE).astype(int))
    if epsilon is None:
        some = np.flatnonzero(np.isin(edges.first, chosen) | np.isin(edges.second, chosen))
        some = some[edges.first[some] != edges.second[some]]
        pairs = edges.first[some], edges.second[some], edges.mirrored[some]
        grid = AngleGrid(m, 4 * neighbors.search_angles(points, m))
        distance = affinities(points, grid, *pairs, 1.0, np.arange(1))[0]
        near = [np.sort(distance[(pairs[0] == i) | (pairs[1] == i)]) for i in chosen]
        near = [d[: budget.NEIGHBORS] for d in near if len(d)]
        spacing = float(np.median([d[len(d) // 2] - d[0] for d in near]))
        between = MEAN_FACTOR * (noise * spacing) ** 0.5
        epsilon = max(NOISE_FACTOR * noise, SPACING_FACTOR * spacing, between)
    angles = settings.angles
    if angles is None:
        # The kernel is a bell in the angle, of deviation √(ε / 2Σm²|x|²); sample it finely enough.
        stiffness = inner(points[chosen] * m, points[chosen] * m).mean()
        angles = int(np.clip(3 * np.sqrt(2 * stiffness / epsilon), 2 * highest + 2, 512))
    return Kernel(epsilon, angles, cast(Normalization, settings.normalization), highest)
