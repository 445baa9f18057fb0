"""The distance between images, and the graph's form as far as the data choose it."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from smhdenoise.arrays import Array, inner
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.graph import neighbors
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.kernel import AngleGrid, affinities
from smhdenoise.graph.normalization import Normalization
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
#: Up to this many images, the exact search is as quick as the fast one.
FEW = 400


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
    """Finds the edges among points, and among the same points after a small change."""

    def __init__(
        self,
        points: Array,
        m: Array,
        settings: Settings,
        rng: np.random.Generator,
        runtime: Runtime,
    ) -> None:
        self._m, self._settings, self._runtime = m, settings, runtime
        self.count = budget.neighbor_count(len(points), settings)
        self._pivots = None
        self._places: tuple[Array, Array] | None = None
        if self.count and settings.search == "fast" and len(points) > FEW:
            self._pivots = neighbors.Pivots.fit(
                points, m, settings.mirrors, self.count, rng, runtime
            )

    def __call__(self, points: Array, changed: Array | slice = slice(None)) -> Edges:
        """changed : the points that differ from those of the last call."""
        loops, mirrors = not self._settings.debias, self._settings.mirrors
        if not self.count:
            return Edges.all_pairs(len(points), loops=loops, mirrors=mirrors)
        if self._pivots:
            template, angle = self._pivots.locate(points[changed], neighbors.PROBES, self._runtime)
            if self._places is None:
                self._places = template, angle
            self._places[0][changed], self._places[1][changed] = template, angle
            near = self._pivots.nearest(points, *self._places, self.count, self._runtime)
        else:
            near = neighbors.nearest(
                points, self._m, self.count, mirrors=mirrors, runtime=self._runtime
            )
        return Edges.from_neighbors(near, loops=loops)


def default_kernel(
    points: Array, metric: Metric, edges: Edges, highest: int, settings: Settings
) -> Kernel:
    """ε and K as given, or else from the noise and from the distances along the edges."""
    epsilon = settings.epsilon
    if epsilon is None:
        some = np.flatnonzero((edges.first < 100) & (edges.first != edges.second))
        pairs = edges.first[some], edges.second[some], edges.mirrored[some]
        grid = AngleGrid(metric.m, 4 * neighbors.search_angles(points, metric.m))
        distance = affinities(points, grid, *pairs, 1.0, np.arange(1))[0]
        near = [np.sort(distance[pairs[0] == i])[: budget.NEIGHBORS] for i in np.unique(pairs[0])]
        spacing = float(np.median([d[len(d) // 2] - d[0] for d in near]))
        between = MEAN_FACTOR * (metric.noise * spacing) ** 0.5
        epsilon = max(NOISE_FACTOR * metric.noise, SPACING_FACTOR * spacing, between)
    angles = settings.angles
    if angles is None:
        # The kernel is a bell in the angle, of deviation √(ε / 2Σm²|x|²); sample it finely enough.
        stiffness = inner(points[:2000] * metric.m, points[:2000] * metric.m).mean()
        angles = int(np.clip(3 * np.sqrt(2 * stiffness / epsilon), 2 * highest + 2, 512))
    return Kernel(epsilon, angles, cast(Normalization, settings.normalization), highest)
