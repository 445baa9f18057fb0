"""Awkward inputs, and slow versions of what several kernels share."""

import numpy as np
import pytest
from scipy import ndimage

#: The angular frequency of each column.
ORDERS = pytest.mark.parametrize(
    "m",
    [np.array(m) for m in ([0], [1], [0, 0, 1, 1, 1, 2], [0, 0, 0, 3, 3, 4, 7], [2, 2, 3, 5, 6])],
    ids=lambda m: "m" + "".join(map(str, m)),
)


def awkward(array):
    """The same values, read-only and not contiguous."""
    view = np.stack([array, np.zeros_like(array)], axis=-1)[..., 0]
    view.flags.writeable = False
    return view


def ramps(band, shifts):
    return np.exp(-2j * np.pi * shifts @ np.array([band.ky, band.kx]))


def correlations(a, b, m, angles):
    """Re⟨a, b turned by each angle⟩, on a new last axis."""
    return ((a.astype(complex) * b.conj()) @ np.exp(-1j * np.outer(m, angles))).real


def amplitude_posterior(correlation, energy, contrast):
    """The log-likelihood with the amplitude integrated out, and that amplitude's mean.

    The factor that depends on the energy alone is left out.
    """
    mean = (1 + contrast**2 * correlation) / (1 + contrast**2 * energy)
    penalty = ((mean - 1) / contrast) ** 2 / 2 if contrast else 0
    return mean * correlation - mean**2 * energy / 2 - penalty, mean


def on_plane(grid, rotation):
    """(len(band), 3): the (x, y, z) of a slice, in steps of the spectrum."""
    return grid.step * (np.outer(grid.band.kx, rotation[0]) + np.outer(grid.band.ky, rotation[1]))


def folded(points, reach):
    """(3, p) indices (z, y, x) of (p, 3) points (x, y, z), and where the conjugate stands in."""
    flipped = points[:, 0] < 0
    x, y, z = np.where(flipped, -points.T, points.T)
    return np.array([z + reach, y + reach, x]), flipped


def interpolated(spectrum, points):
    index, flipped = folded(points, spectrum.shape[2] - 1)
    values = ndimage.map_coordinates(spectrum.astype(complex), index, order=1)
    return np.where(flipped, values.conj(), values)


def sliced(grid, spectrum, rotation, count):
    """The first points of a slice. Beyond the band they are 0."""
    values = interpolated(spectrum, on_plane(grid, rotation))
    return np.pad(values, (0, count))[:count]


def no_rotations(wrong):
    """(11, 3, 3): this value in each place of a rotation, on the diagonal, and everywhere."""
    places = np.vstack([np.eye(9), np.eye(3).ravel(), np.ones(9)]).reshape(-1, 3, 3)
    return np.where(places, wrong, [[0.6, 0.8, 0], [0, 0, 1], [0.8, -0.6, 0]])


WRONG = pytest.mark.parametrize("wrong", [np.nan, np.inf, -np.inf, 2.0, -3.0, 1e30, -1e30])
