"""The spread of the views, on a disc on which equal areas are equal solid angles.

Opposite views are mirror images, so a hemisphere holds them all. Its pole is at the centre.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.report.charts import Trace

#: The disc has from and to so many rings, with about `PER_CELL` particles in a cell. Ring k has
#: SECTORS × (2k + 1) cells, so all have the same area.
RINGS, PER_CELL, SECTORS = (2, 12), 25, 3
#: Shades change at these multiples of what even views would put in a cell.
STEPS = (0.2, 0.5, 1.5, 3, 6)
#: The most views that are counted, with their copies under the symmetry.
MOST_VIEWS = 500_000
#: The circles of tilt that are drawn, in degrees.
TILTS = (30, 60, 90)


@dataclass(frozen=True)
class ViewDisc:
    """On a disc of radius 100 about the origin, with y downward.

    shades : the cells of each shade. circles : the radius of each tilt.
    """

    shades: list[Trace]
    circles: dict[int, float]


def view_disc(angles: Array, group: Array) -> ViewDisc:
    """angles : (n, 3) RELION's rot, tilt and psi, in degrees. group : (order, 3, 3)."""
    rings = int(np.clip(math.sqrt(len(angles) * len(group) / PER_CELL / SECTORS), *RINGS))
    counts = cell_counts(angles[:: len(angles) * len(group) // MOST_VIEWS + 1], group, rings)
    shades = np.searchsorted(STEPS, counts / max(counts.mean(), 1e-9), side="right")
    cells = np.array([_cell(k, j, rings) for k in range(rings) for j in range(_cells_in(k))])
    labels = [f"< {STEPS[0]}", *(f"{a}–{b}" for a, b in pairwise(STEPS)), f"> {STEPS[-1]}"]
    return ViewDisc(
        [
            Trace("".join(cells[shades == shade]), f"first shade{shade + 1}", label)
            for shade, label in enumerate(labels)
        ],
        {tilt: round(100 * math.sqrt(1 - math.cos(math.radians(tilt))), 1) for tilt in TILTS},
    )


def cell_counts(angles: Array, group: Array, rings: int) -> Array:
    """The views in each cell: from the centre outward, and in each ring by rising rot."""
    rot, tilt = np.radians(angles[:, :2]).T
    own = np.column_stack([np.sin(tilt) * np.cos(rot), np.sin(tilt) * np.sin(rot), np.cos(tilt)])
    directions = (own @ group).reshape(-1, 3)
    x, y, z = directions.T * np.where(directions[:, 2] < 0, -1, 1)
    ring = np.minimum(rings * np.sqrt(np.maximum(1 - z, 0)), rings - 1).astype(int)
    around = SECTORS * (2 * ring + 1)
    sector = np.floor(np.arctan2(y, x) / (2 * np.pi) * around).astype(int) % around
    return np.bincount(SECTORS * ring**2 + sector, minlength=SECTORS * rings**2)


def _cells_in(ring: int) -> int:
    return SECTORS * (2 * ring + 1)


def _cell(ring: int, sector: int, rings: int) -> str:
    def corner(radius: float, step: int) -> str:
        rot = 2 * math.pi * (sector + step) / _cells_in(ring)
        return f"{radius * math.cos(rot):.2f} {-radius * math.sin(rot):.2f}"

    inner, outer = 100 * ring / rings, 100 * (ring + 1) / rings
    return (
        f"M{corner(outer, 0)}A{outer:.2f} {outer:.2f} 0 0 0 {corner(outer, 1)}"
        f"L{corner(inner, 1)}A{inner:.2f} {inner:.2f} 0 0 1 {corner(inner, 0)}z"
    )
