"""Each point's nearest points at the best rotation, by an exact search or through pivots.

Both return (n, count) indices for `Edges.from_neighbors`: j + n is the mirror image of point j,
and −1 is no one. A point is never its own neighbour.

The paper joins all pairs. Throughout, x is (n, d) complex points, m their (d,) angular frequencies,
and angles are in radians.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from smhdenoise.alignment.matching import Matcher, ranked, with_mirrors
from smhdenoise.alignment.pairs import PairGrid, turned
from smhdenoise.arrays import Array, blocks, inner, largest, real_view, row_blocks
from smhdenoise.graph.kernel import phases
from smhdenoise.graph.scan import Scanner
from smhdenoise.kernels.lanes import LOWEST
from smhdenoise.runtime import Runtime

#: Rows per task.
BLOCK = 512
#: The pivots near which a point is offered as a neighbour.
PROBES = 5
#: The share of the pivots' power beyond m = 0 that the first scan sees.
SCANNED_POWER = 0.9
#: Rounds of k-means that turn random points into pivots with little noise.
ROUNDS = 2


def search_angles(x: Array, m: Array) -> int:
    """A number of angles at which the best alignment of these points is barely missed."""
    power = (np.abs(x[:2000]) ** 2).sum(axis=0)
    return int(np.clip(12 * np.sqrt(power @ m**2 / max(power.sum(), 1e-30)), 16, 256))


def nearest(
    x: Array, m: Array, count: int, *, mirrors: bool, runtime: Runtime | None = None
) -> Array:
    """The exact search, whose time grows as n²."""
    x = (x / (np.abs(x).max() or 1)).astype(np.complex64)
    templates = with_mirrors(x, mirrors)
    shared = (
        Scanner(templates, m, search_angles(x, m)),
        inner(templates, templates) / 2,
        len(x),
        count,
    )
    tasks = [(rows.start, x[rows]) for rows in blocks(len(x), min(BLOCK, 2**22 // len(templates)))]
    if runtime is None:
        return np.concatenate([_exact_block(shared, task) for task in tasks])
    return np.concatenate(list(runtime.map(_exact_block, tasks, shared, "Neighbours")))


def _exact_block(shared: tuple[Scanner, Array, int, int], task: tuple[int, Array]) -> Array:
    scanner, half_energy, n, count = shared
    start, x = task
    closeness = scanner.peaks(x) - half_energy
    rows = np.arange(len(x))
    closeness.reshape(len(x), -1, n)[rows, :, start + rows] = -np.inf
    return _closest(closeness, np.arange(len(half_energy)), count)


def _closest(closeness: Array, others: Array, count: int) -> Array:
    """For each row, the `count` others of the highest closeness, as far as that is finite."""
    near = np.full((len(closeness), count), -1, np.int32)
    columns = largest(closeness, count)
    found = np.take_along_axis(closeness, columns, axis=1) > -np.inf
    near[:, : columns.shape[1]] = np.where(found, others[columns], -1)
    return near


class Pivots:
    """About √n views that cover the points. Points near one pivot are near each other, and the
    angle between them is known, so that comparing them is one matrix product.

    points : (n_pivots, d) complex. Template n_pivots + j is the mirror image of pivot j.
    """

    def __init__(self, points: Array, m: Array, mirrors: bool) -> None:
        self.points, self.m, self.mirrors = points, m, mirrors
        self.templates = with_mirrors(points, mirrors)
        angles = search_angles(points, m)
        # A scan in the low frequencies, which need few angles, names the few pivots worth a look.
        power = np.bincount(m, (np.abs(points) ** 2).sum(axis=0) * (m > 0))
        highest = np.searchsorted(np.cumsum(power), SCANNED_POWER * power.sum())
        self.scanned = m <= highest
        low, bonus = points[:, self.scanned], np.array([[0], [0 if mirrors else LOWEST / 2]])
        self.matcher = Matcher(low, m[self.scanned], 3 * int(highest) + 8, bonus)
        self.scanned_energy = inner(low, low)
        self.grid = PairGrid(m, 2 * angles)

    @classmethod
    def fit(
        cls,
        x: Array,
        m: Array,
        mirrors: bool,
        neighbors: int,
        rng: np.random.Generator,
        runtime: Runtime,
    ) -> "Pivots":
        """Pivots by k-means on a sample, at most one for every `neighbors` points."""
        count = max(min(int(np.sqrt(len(x))), len(x) // neighbors), 1)
        sample = x[rng.permutation(len(x))[: 30 * count]]
        pivots = cls(sample[:count], m, mirrors)
        for _ in range(ROUNDS):
            template, angle = (v[:, 0] for v in pivots.locate(sample, 1, runtime))
            sums = np.zeros_like(pivots.points)
            np.add.at(sums, template % count, pivots.align(sample, template, angle))
            members = np.bincount(template % count, minlength=count)[:, None].astype(np.float32)
            pivots = cls(
                np.where(members > 0, sums / np.maximum(members, 1), pivots.points), m, mirrors
            )
        return pivots

    def locate(self, x: Array, probes: int, runtime: Runtime) -> tuple[Array, Array]:
        """Each point's nearest templates (pivots, then their mirror images), nearest first, and
        the angles that turn these onto it; both (n, probes)."""
        tasks = (x[rows] for rows in blocks(len(x), BLOCK))
        templates, angles = zip(*runtime.map(_locate_block, tasks, (self, probes)), strict=True)
        return np.concatenate(templates), np.concatenate(angles)

    def align(self, x: Array, template: Array, angle: Array) -> Array:
        """(n, d): the points turned, and mirrored if need be, onto their pivots.

        template, angle : (n,) one column of what `locate` returns.
        """
        return self.turn(x, -angle, template >= len(self.points))

    def turn(self, x: Array, angle: Array, mirrored: Array | None = None) -> Array:
        """(n, d): the points turned by (n,) angles, and then those of a mask mirrored."""
        return turned(x, self.m, phases(angle, np.arange(self.m.max() + 1)), mirrored=mirrored)

    def nearest(
        self, x: Array, template: Array, angle: Array, count: int, runtime: Runtime
    ) -> Array:
        """The fast search among points that `locate` has placed, in time close to linear in n."""
        near = np.empty((len(x), count), np.int32)
        self.map_cells(_search_cell, (self, len(x), count), (x, template, angle), near, runtime)
        return near

    def map_cells(
        self,
        work: Callable[[Any, tuple[Array, ...]], tuple[Array, Array]],
        shared: Any,
        located: tuple[Array, Array, Array],
        out: Array,
        runtime: Runtime,
    ) -> None:
        """Fill `out` with what `work` makes of each pivot's cell: some rows, and their values.

        located : the points, and what `locate` returns. A cell is the points near a pivot: their
            indices, whether it is their nearest, their coefficients, templates and angles.
        """
        x, template, angle = located
        cell = (template % len(self.points)).ravel().astype(np.uint16)  # which sorts in linear time
        order = np.argsort(cell, kind="stable")
        cells = np.split(order, np.cumsum(np.bincount(cell))[:-1])

        def one(entries: Array) -> None:
            point, rank = np.divmod(entries, template.shape[1])
            if (rank == 0).any():
                task = point, rank == 0, x[point], template[point, rank], angle[point, rank]
                rows, values = work(shared, task)
                out[rows] = values

        runtime.each(one, cells)


def _locate_block(shared: tuple[Pivots, int], x: Array) -> tuple[Array, Array]:
    pivots, probes = shared
    found = pivots.matcher(x[:, None, pivots.scanned], pivots.scanned_energy)
    chosen = ranked(found.values[:, : len(pivots.templates)], probes + 1)
    own = np.arange(len(x)).repeat(chosen.shape[1])
    match = pivots.grid.compare(x, own, pivots.templates, chosen.ravel())
    order, angle = (
        ranked(-match.distance.reshape(chosen.shape), probes),
        match.angle.reshape(chosen.shape),
    )
    return np.take_along_axis(chosen, order, axis=1), np.take_along_axis(angle, order, axis=1)


def _search_cell(shared: tuple[Pivots, int, int], task: tuple[Array, ...]) -> tuple[Array, Array]:
    pivots, n, count = shared
    point, member, x, template, angle = task
    aligned = pivots.align(x, template, angle)
    mirrored = template >= len(pivots.points)
    half_energy = inner(x, x) / 2
    found = []
    members = np.flatnonzero(member)
    for rows in row_blocks(len(members), len(point) // 2):
        own = members[rows]
        match = real_view(aligned[own]) @ real_view(aligned).T
        match -= half_energy
        # A point is here twice, in a row, if it is near both the pivot and its mirror image.
        for twin in (own, np.maximum(own - 1, 0), np.minimum(own + 1, len(point) - 1)):
            match[np.arange(len(own)), np.where(point[twin] == point[own], twin, own)] = -np.inf
        near = _closest(match, point + n * mirrored, count)
        # Two points that were both mirrored onto the pivot are plain neighbours.
        found.append(np.where(mirrored[own, None] & (near >= 0), (near + n) % (2 * n), near))
    return point[members], np.concatenate(found)
