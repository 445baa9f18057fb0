"""The sample of a large set, and which images share a graph if the set is too large for one.

An image gains from more images only if they show its own view. So the views are cut into regions,
with a graph each, which is then as dense as one graph of all their images would be.
"""

import math

import numpy as np

from smhdenoise.alignment.matching import Matcher
from smhdenoise.arrays import Array, blocks, inner
from smhdenoise.estimators.graph.metric import Metric
from smhdenoise.graph.neighbors import search_angles
from smhdenoise.pipeline.partition import FEWEST_IMAGES
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.settings import Settings

#: The most graphs that are dealt from one range of rows, which is read once for each of them.
MOST_REGIONS = 8
#: The most images on which volumes are fitted. The others are then posed once, and inserted.
SAMPLE = 25_000


def draw_sample(source: StoredSet, settings: Settings) -> Array | None:
    """Ascending rows from all over a set, unless it is small or is to get no volume."""
    size = min(SAMPLE, settings.graph_size)
    if len(source) <= size or source.spectra is None or settings.volume is False:
        return None
    return _drawn(np.arange(len(source)), size, source, settings)


def _drawn(rows: Array, size: int, source: StoredSet, settings: Settings) -> Array:
    """So many of these rows, at random and ascending. The probed ones, which judge all that is
    fitted, come first, and make up to half of them."""
    rng = np.random.default_rng([settings.seed, 7])
    probed = rng.permutation(np.intersect1d(source.probe.rows, rows))[: size // 2]
    others = rng.permutation(np.setdiff1d(rows, probed))
    return np.sort(np.append(probed, others[: size - len(probed)]))


def of_sample(source: StoredSet, sample: Array) -> list[Array]:
    """As `memberships`, for one graph of these rows."""
    return _large_enough([sample[np.isin(sample, _present(source))]])


def memberships(
    source: StoredSet, metric: Metric, settings: Settings, with_first: bool = True
) -> list[Array]:
    """The ascending rows of each graph.

    with_first : whether the first is to be a draw from the whole set, so that the filter can be
        fitted on it.
    """
    present, count = _present(source), math.ceil(len(source) / settings.graph_size)
    first = [_drawn(present, math.ceil(len(present) / count), source, settings)] * with_first
    rest = np.setdiff1d(present, first)
    others = np.array_split(rest, count - with_first) if len(rest) else []
    if len(others) > 1 and (landmarks := source.landmarks) is not None:
        distances, view = _distances(landmarks, source, metric), source.view % len(landmarks)
        size = math.ceil(len(others) / math.ceil(len(others) / MOST_REGIONS))
        groups = [others[part] for part in blocks(len(others), size)]
        others = [
            rows
            for own in groups
            for rows in regions(np.concatenate(own), len(own), view, distances)
        ]
    return _large_enough([*first, *others])


def _present(source: StoredSet) -> Array:
    """Empty picks and outliers stay out of the graph, so that they spoil no neighbour."""
    return np.flatnonzero(source.presence > 0.5)


def _large_enough(graphs: list[Array]) -> list[Array]:
    return [rows for rows in graphs if len(rows) >= FEWEST_IMAGES // 2]


def regions(rows: Array, count: int, view: Array, distances: Array) -> list[Array]:
    """The rows in so many equal parts, by halving them along the main axis of their views.

    view : the landmark of every row of the set. distances : squared, between the landmarks.
    """
    if count == 1 or not len(rows):
        return [np.sort(rows)]
    shares = np.bincount(view[rows], minlength=len(distances)) / len(rows)
    # Classical scaling, in which a landmark counts by its images.
    centered = (
        distances - distances @ shares - (distances @ shares)[:, None] + shares @ distances @ shares
    )
    root = np.sqrt(shares)
    axis = centered @ (root * np.linalg.eigh(root[:, None] * centered * root)[1][:, 0])
    lower, upper = np.split(
        rows[np.argsort(axis[view[rows]], kind="stable")], [len(rows) * (count // 2) // count]
    )
    halves = (lower, count // 2), (upper, count - count // 2)
    return [part for half in halves for part in regions(*half, view, distances)]


def _distances(landmarks: Array, source: StoredSet, metric: Metric) -> Array:
    """(n_landmarks, n_landmarks) squared, at the best angle and in either hand."""
    pca = source.pca
    points = pca.basis.expand(landmarks - pca.mean)[:, metric.columns] * metric.weights
    energy, matcher = (
        inner(points, points),
        Matcher(points, metric.m, search_angles(points, metric.m)),
    )
    closeness = matcher(points[:, None], energy).values.reshape(len(points), 2, -1).max(axis=1)
    return energy[:, None] - 2 * closeness.astype(float)
