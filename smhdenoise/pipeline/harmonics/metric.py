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
from smhdenoise.pipeline.harmonics.weights import Kernel
from smhdenoise.pipeline.store import SteerablePCA
from smhdenoise.settings import Settings

#: The weakest components, which together hold this share of what tells views apart, are left out
#: of the weighted distance.
NEGLIGIBLE = 0.003
#: ε is the largest of these multiples of: the deviation that noise gives a squared distance; the
#: spread of the squared distances to an image's neighbours; and the geometric mean of the two.
NOISE_FACTOR, SPACING_FACTOR, MEAN_FACTOR = 0.7, 0.25, 0.9
#: The points whose neighbours are looked at for that.
SAMPLE = 200


@dataclass(frozen=True)
class Metric:
    """Which components enter the distance, and with what weights.

    columns : (d,) mask. m, weights : for each of the masked components.
    """

    columns: Array
    m: Array
    weights: Array

    @classmethod
    def of(cls, model: SteerablePCA, settings: Settings) -> "Metric":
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
