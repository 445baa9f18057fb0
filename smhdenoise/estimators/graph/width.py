"""Step 1 of Algorithm 1: the kernel's width ε and its number of angles K."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from smhdenoise.alignment.pairs import PairGrid
from smhdenoise.arrays import Array, inner
from smhdenoise.estimators.graph.neighborhoods import NEIGHBORS
from smhdenoise.graph import neighbors
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.normalization import Normalization
from smhdenoise.settings import Settings

#: ε is at least this multiple of the deviation that noise gives a squared distance: the paper's
#: rule of thumb, eq. (66).
NOISE_FACTOR = 0.7
#: And at least this multiple of the spread of the squared distances to an image's neighbours, or a
#: clean image would have only one neighbour that counts.
SPACING_FACTOR = 0.25
#: The points whose neighbours are looked at for that.
SAMPLE = 200


@dataclass(frozen=True)
class Kernel:
    """The paper's ε and K, the graph's normalisation, and the highest m that is wanted."""

    epsilon: float
    angles: int
    normalization: Normalization
    highest: int


def default_kernel(
    points: Array, m: Array, noise: float, edges: Edges, highest: int, settings: Settings
) -> Kernel:
    """ε and K as given, or else from the noise and from the distances along the edges.

    points : (n, d) as the kernel sees them, of frequencies m.
    noise : the deviation that noise gives a squared distance between them.
    """
    epsilon = settings.epsilon
    chosen = np.unique(np.linspace(0, len(points) - 1, SAMPLE).astype(int))
    if epsilon is None:
        some = np.flatnonzero(np.isin(edges.first, chosen) | np.isin(edges.second, chosen))
        some = some[edges.first[some] != edges.second[some]]
        pairs = edges.first[some], edges.second[some], edges.mirrored[some]
        grid = PairGrid(m, 4 * neighbors.search_angles(points, m))
        distance = grid.compare(points, pairs[0], points, pairs[1], mirrored=pairs[2]).distance
        near = [np.sort(distance[(pairs[0] == i) | (pairs[1] == i)]) for i in chosen]
        near = [d[:NEIGHBORS] for d in near if len(d)]
        spacing = float(np.median([d[len(d) // 2] - d[0] for d in near]))
        # Where both bounds matter, they add up to about twice their geometric mean.
        for_noise, for_spacing = NOISE_FACTOR * noise, SPACING_FACTOR * spacing
        epsilon = max(for_noise, for_spacing, 2 * (for_noise * for_spacing) ** 0.5)
    angles = settings.angles
    if angles is None:
        # The kernel is a bell in the angle, of deviation √(ε / 2Σm²|x|²); sample it finely enough.
        stiffness = inner(points[chosen] * m, points[chosen] * m).mean()
        angles = int(np.clip(3 * np.sqrt(2 * stiffness / epsilon), 2 * highest + 2, 512))
    return Kernel(epsilon, angles, cast(Normalization, settings.normalization), highest)
