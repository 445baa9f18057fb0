"""The molecule in a map, as against its solvent: how far it reaches, and a piece of it."""

import numpy as np
from scipy import ndimage
from scipy.special import expit

from smhdenoise.arrays import Array

#: Shares of the mass: inside the particle's radius, and in a fragment.
WITHIN_RADIUS, FRAGMENT_SHARE = 0.9, 1 / 3
#: The softness of the cut that frees a fragment, as a share of the box.
SOFTNESS = 0.01


def without_solvent(volume: Array) -> Array:
    """A cubic map less the level of its faces, so that the cube casts no shadow in a larger box."""
    return volume - np.median([volume.take([0, -1], axis).ravel() for axis in range(3)])


def radius(volume: Array) -> float:
    """The particle's radius about size // 2, as a share of the box."""
    places, mass = _mass(without_solvent(volume))
    return _quantile(np.linalg.norm(places, axis=1), WITHIN_RADIUS, mass) / len(volume)


def fragment(volume: Array) -> Array:
    """One end of the molecule, cut off across its longest axis and centred, on the same scale."""
    size, density = len(volume), without_solvent(volume)
    places, mass = _mass(density)
    spread = places - np.average(places, axis=0, weights=mass)
    axis = np.linalg.eigh((spread.T * mass) @ spread)[1][:, -1]
    axis *= np.sign(axis[np.abs(axis).argmax()])
    cut = _quantile(places @ axis, FRAGMENT_SHARE, mass)
    z, y, x = np.outer(axis, np.arange(size) - size // 2).astype(np.float32)
    piece = density * expit((cut - z[:, None, None] - y[:, None] - x) / (SOFTNESS * size))
    kept = places @ axis <= cut + 1e-6
    center = np.average(places[kept], axis=0, weights=mass[kept])
    return ndimage.shift(piece, -np.rint(center), order=0)


def _mass(density: Array) -> tuple[Array, Array]:
    """(m, 3) voxels (z, y, x) from size // 2 that stand out from the noise, and their (m,) mass."""
    mass = np.abs(ndimage.gaussian_filter(density, len(density) / 64))
    solid = mass >= mass.std()
    return np.argwhere(solid) - len(density) // 2, mass[solid]


def _quantile(values: Array, share: float, weights: Array) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
