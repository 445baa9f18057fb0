"""The graph of the particles with their poses taken out, and its harmonics.

It is the paper's graph at m = 0, on points that no turn changes: the particles' coordinates. The
squared distance between two is that between their images, if both had one view and no noise.
"""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.manifold import Manifold
from smhdenoise.estimators.volume.variation.volumes import Volumes, root
from smhdenoise.graph.invariant import invariant_harmonics

#: The particles that are the graph's nodes, and then the manifold's places.
PLACES = 500
#: Each is joined to this share of them. A part of the graph that is smaller cannot fall away.
NEIGHBOR_SHARE = 0.08


def on_harmonics(volumes: Volumes, coordinates: Array, count: int) -> Volumes:
    """With so many harmonics of the graph of these particles as coordinates, and the particles as
    places. The volumes are those that keep each particle's own as nearly as they can."""
    # An image in doubt is placed too near the middle.
    coordinates = coordinates / min(coordinates.std(axis=0).max() + 1e-9, 1)
    n, middle = len(coordinates), coordinates.mean(axis=0)
    points = ((coordinates - middle) @ root(volumes.metric())).astype(np.complex64)
    m, neighbors = np.zeros(volumes.count, int), max(int(NEIGHBOR_SHARE * n), 2)
    harmonics = invariant_harmonics(points, m, count, neighbors, mirrors=False)
    manifold = Manifold(harmonics, np.full(n, 1 / n))
    return volumes.in_basis(middle, harmonics.T @ (coordinates - middle) / n, manifold)
