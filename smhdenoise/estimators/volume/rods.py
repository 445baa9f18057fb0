"""The views of a rod that lies flat, spread evenly round it.

All side views of a rod share one line of its spectrum and no other. So they fit a sheet, seen from
nearly one direction, almost as well as they fit the rod. A refinement tends toward the sheet, with
the views in their right order but far too close together.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.refinement import Refinement
from smhdenoise.estimators.volume.shells import common_view

#: The rounds after each of which the views are spread again.
ROUNDS = 6


def unrolled(one: Refinement) -> Refinement:
    """Refined with its views at even steps round the volume's long axis, in the order they have."""
    axis = _long_axis(one.model.whole.density, one.poses.rotations[:, 0, 2])
    for _ in range(ROUNDS):
        directions = one.poses.rotations[:, 0, 2]
        middle = common_view(directions - np.outer(directions @ axis, axis))[2]
        rolls = np.arctan2(directions @ np.cross(axis, middle), directions @ middle)
        rolls = (rolls + np.pi / 2) % np.pi  # opposite views are mirror images
        even = np.pi * (np.argsort(np.argsort(rolls)) + 0.5) / len(rolls)
        turns = Rotation.from_rotvec(np.outer(rolls - even, axis)).as_matrix()
        poses = replace(one.poses, rotations=(one.poses.rotations @ turns[:, None]).astype("f4"))
        empty = replace(one.model.whole, density=0 * one.model.whole.density)
        one = replace(one, model=replace(one.model, whole=empty), poses=poses, jumped=1.0)
        one = one.reconstructed().posed()
    return one.reconstructed()


def _long_axis(density: Array, directions: Array) -> Array:
    """(x, y, z), as the density is seen along the common view. Its depth may be false."""
    across = common_view(directions)[:2]
    places = np.indices(density.shape).reshape(3, -1)[::-1]
    scatter = np.cov(across @ places, aweights=density.ravel().astype(float) ** 2 + 1e-300)
    return np.linalg.eigh(scatter)[1][:, -1] @ across
