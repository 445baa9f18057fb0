"""The views of a rod that lies flat, spread evenly round it.

All side views of a rod share one line of its spectrum and no other. So they fit a sheet, seen from
nearly one direction, almost as well as they fit the rod. A refinement tends toward the sheet, with
the views in their right order but far too close together.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.shells import common_view


def spread_round(axis: Array, rotations: Array) -> Array:
    """The (n, c, 3, 3) rotations, turned until their first views lie at even steps round the axis,
    in the order that they have."""
    directions = rotations[:, 0, 2]
    middle = common_view(directions - np.outer(directions @ axis, axis))[2]
    rolls = np.arctan2(directions @ np.cross(axis, middle), directions @ middle)
    rolls = (rolls + np.pi / 2) % np.pi  # opposite views are mirror images
    gaps = rolls - np.pi * (np.argsort(np.argsort(rolls)) + 0.5) / len(rolls)
    turns = Rotation.from_rotvec(np.outer(gaps - gaps.mean(), axis)).as_matrix()
    return (rotations @ turns[:, None]).astype(np.float32)
