"""Step 1 of Algorithm 1: the kernel's width ε and its number of angles K."""

from typing import cast

import numpy as np

from smhdenoise.arrays import Array, inner
from smhdenoise.graph import neighbors
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.normalization import Normalization
from smhdenoise.graph.pairs import PairGrid
from smhdenoise.pipeline.harmonics.weights import Kernel
from smhdenoise.pipeline.partition import NEIGHBORS
from smhdenoise.settings import Settings

#: ε is the largest of these multiples of: the deviation that noise gives a squared distance; the
#: spread of the squared distances to an image's neighbours; and the geometric mean of the two.
NOISE_FACTOR, SPACING_FACTOR, MEAN_FACTOR = 0.7, 0.25, 0.9
#: The points whose neighbours are looked at for that.
SAMPLE = 200


def default_kernel(
    points: Array, m: Array, noise: float, edges: Edges, highest: int, settings: Settings
) -> Kernel:
    """ε and K as given, or else from the noise and from the distances along the edges.

    The paper's rule of thumb (eq. 66) is the first of the three bounds on ε.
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
        between = MEAN_FACTOR * (noise * spacing) ** 0.5
        epsilon = max(NOISE_FACTOR * noise, SPACING_FACTOR * spacing, between)
    angles = settings.angles
    if angles is None:
        # The kernel is a bell in the angle, of deviation √(ε / 2Σm²|x|²); sample it finely enough.
        stiffness = inner(points[chosen] * m, points[chosen] * m).mean()
        angles = int(np.clip(3 * np.sqrt(2 * stiffness / epsilon), 2 * highest + 2, 512))
    return Kernel(epsilon, angles, cast(Normalization, settings.normalization), highest)
