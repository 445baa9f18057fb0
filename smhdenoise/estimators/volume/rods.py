"""The views of a rod that lies flat, spread evenly round it.

All side views of a rod share one line of its spectrum and no other. So they fit a sheet, seen from
nearly one direction, almost as well as they fit the rod. A refinement tends toward the sheet, with
the views in their right order but far too close together.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array, rows_by_label
from smhdenoise.estimators.volume.shells import common_view


def spread_round(axis: Array, rotations: Array, folds: Array) -> Array:
    """The (n, c, 3, 3) rotations, turned until their first views lie at even steps round the axis,
    in the order that they have.

    Each of the (n,) folds is spread by itself. Otherwise one could crowd where the other thins out.
    Each is posed against the other's volume, so they would change places in every round, and drift
    further apart each time.
    """
    directions = rotations[:, 0, 2]
    middle = common_view(directions - np.outer(directions @ axis, axis))[2]
    rolls = np.arctan2(directions @ np.cross(axis, middle), directions @ middle)
    rolls = (rolls + np.pi / 2) % np.pi  # opposite views are mirror images
    gaps = np.empty(len(rolls))
    for rows in rows_by_label(folds):
        gaps[rows] = rolls[rows] - np.pi * np.argsort(np.argsort(rolls[rows])) / len(rows)
        gaps[rows] -= gaps[rows].mean()
    turns = Rotation.from_rotvec(np.outer(gaps, axis)).as_matrix()
    return (rotations @ turns[:, None]).astype(np.float32)
