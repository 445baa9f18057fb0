"""A second state of a map, in which an outlying part is missing or has moved."""

import numpy as np
from scipy import ndimage
from scipy.special import expit

from smhdenoise.arrays import Array

#: The part's share of the molecule's mass.
PART_SHARE = 0.15
#: As shares of the box: the blur under which the part is chosen, the softness of the cut around
#: it, and how far it moves.
BLUR, SOFTNESS, TRAVEL = 0.04, 0.008, 0.08


def second_state(volume: Array, change: str) -> Array:
    """A cubic map with one part `missing` or `moved` sideways, on the same scale."""
    size = len(volume)
    density = volume - np.median(volume)  # the solvent stays
    weight, place = _part(density)
    part = density * weight
    if change == "missing":
        return volume - part
    sideways = np.linalg.svd(place[None])[2][1]
    return volume - part + ndimage.shift(part, TRAVEL * size * sideways, order=1)


def _part(density: Array) -> tuple[Array, Array]:
    """A soft ball around the most prominent outlying lump, and its (z, y, x) from the centre."""
    size = len(density)
    mass = np.abs(density)
    mass[mass < density.std()] = 0  # an experimental map has noise everywhere
    center = np.array(ndimage.center_of_mass(mass))
    prominence = ndimage.gaussian_filter(mass, BLUR * size) * _distances(size, center) ** 2
    place = np.array(np.unravel_index(prominence.argmax(), mass.shape))
    distances = _distances(size, place)
    radius = np.quantile(distances, PART_SHARE, weights=mass, method="inverted_cdf")
    return expit((radius - distances) / (SOFTNESS * size)).astype(np.float32), place - center


def _distances(size: int, point: Array) -> Array:
    z, y, x = ((np.arange(size) - point[:, None]) ** 2).astype(np.float32)
    return np.sqrt(z[:, None, None] + y[:, None] + x)
