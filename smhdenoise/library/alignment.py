"""The best relative rotation of pairs of points, and the nearest points at that rotation."""

import numpy as np

from smhdenoise.alignment.matching import with_mirrors
from smhdenoise.arrays import Array, blocks, largest, real_view
from smhdenoise.graph.kernel import TILE_VALUES, AngleGrid
from smhdenoise.graph.scan import Scanner

#: Pairs whose distances are held at a time in a search.
SEARCH_PAIRS = 1 << 22


def centered(x: Array, m: Array, mirrors: bool) -> Array:
    """The (n, d) points less the part of their mean that no rotation or mirror moves.

    Distances are unchanged, and are computed with less cancellation.
    """
    mean = x.mean(axis=0) * (m == 0)
    return x - (mean.real if mirrors else mean)


def nearest_on_grid(x: Array, m: Array, count: int, n_angles: int, mirrors: bool) -> Array:
    """(n, count) indices of each point's nearest others, where j + n is the mirror image of j.

    It tries the graph's own K angles, so that turning points along that grid changes nothing.
    The coarser grid that serves noisy images would misrank points that lie close together.
    """
    x = centered(x, m, mirrors)
    x = (x / (np.abs(x).max() or 1)).astype(np.complex64)
    templates = with_mirrors(x, mirrors)
    scanner = Scanner(templates, m, n_angles)
    half_energy = np.vecdot(templates, templates).real / 2
    near = np.empty((len(x), count), np.int32)
    for rows in blocks(len(x), SEARCH_PAIRS // len(templates)):
        closeness = scanner.peaks(x[rows]) - half_energy
        own = np.arange(rows.start, rows.stop)
        closeness.reshape(len(own), -1, len(x))[own - rows.start, :, own] = -np.inf
        near[rows] = largest(closeness, count)
    return near


def align(
    x: Array, grid: AngleGrid, first: Array, second: Array, mirrored: Array
) -> tuple[Array, Array]:
    """The least ‖x_i − x_j turned by α‖² over the grid, and that α in radians, both (pairs,).

    The distance is that of eq. (49).

    x : (n, d) points.
    first, second, mirrored : (pairs,) i and j. Where mirrored, conj(x_j) stands for x_j: it is
        mirrored first and then turned.
    """
    energy = np.vecdot(real_view(x), real_view(x))
    distance = energy[first] + energy[second]
    angle = np.empty(len(first))
    for tile in blocks(len(first), TILE_VALUES // max(x.shape[1], len(grid.angles) // 2)):
        other = x[second[tile]]
        np.conjugate(other, out=other, where=~mirrored[tile, None])
        inner = grid.correlate(x[first[tile]] * other)
        distance[tile] -= 2 * inner.max(axis=0)
        angle[tile] = grid.angles[inner.argmax(axis=0)]
    return np.maximum(distance, 0), angle
