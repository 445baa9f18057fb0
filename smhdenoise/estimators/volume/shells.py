"""Densities by their distance from the centre, in space and in frequency."""

from functools import lru_cache

import numpy as np
import scipy  # its modules load on first use, and a run without a volume needs none of these

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.grid import Grid


@lru_cache(maxsize=4)
def _squares(size: int) -> Array:
    """|k|² in cycles across the cube, in the shape of its `rfftn`. Each is a whole number."""
    k = np.rint(scipy.fft.fftfreq(size, 1 / size)).astype(np.intp) ** 2
    return k[:, None, None] + k[:, None] + k[: size // 2 + 1]


def shell_correlation(grid: Grid, first: Array, second: Array) -> Array:
    """The FSC of two densities on a grid, at 0, 1, 2, ... cycles per box."""
    a, b = scipy.fft.rfftn(first), scipy.fft.rfftn(second)
    shells = np.rint(np.sqrt(_squares(len(first)), dtype=np.float32)).astype(np.intp).ravel()
    count = int(grid.limit * grid.span) + 1
    cross, one, other = (
        np.bincount(shells, (p * q.conj()).real.ravel())[:count]
        for p, q in ((a, b), (a, a), (b, b))
    )
    correlation = cross / np.sqrt(one * other + 1e-300)
    return np.interp(np.arange(round(grid.limit) + 1), np.arange(count) / grid.span, correlation)


def filtered(density: Array, span: float, gains: Array) -> Array:
    """The density with these gains at 0, 1, 2, ... cycles per box."""
    squares = _squares(len(density))
    table = np.interp(np.sqrt(np.arange(squares.max() + 1)) / span, np.arange(len(gains)), gains)
    spectrum = scipy.fft.rfftn(density)
    spectrum *= table.astype(np.float32).take(squares)
    return scipy.fft.irfftn(spectrum, density.shape, overwrite_x=True)


def center_of_mass(density: Array, span: float) -> Array:
    """(x, y, z), of the squared density, which has one whatever the density's sign."""
    index = scipy.ndimage.center_of_mass(density.astype(float) ** 2 + 1e-300)
    return (np.array(index[::-1]) - len(density) // 2) * span / len(density)


def round_part(density: Array) -> Array:
    """The density's mean at each distance from its centre of mass."""
    size = len(density)
    x, y, z = (np.arange(size) - size // 2 - size * c for c in center_of_mass(density, 1))
    radii = np.sqrt(z[:, None, None] ** 2 + y[:, None] ** 2 + x**2).ravel()
    shells = np.rint(2 * radii).astype(np.intp)
    counts = np.bincount(shells)
    at, means = (
        np.bincount(shells, v)[counts > 0] / counts[counts > 0] for v in (radii, density.ravel())
    )
    return np.interp(radii, at, means).reshape(density.shape).astype(np.float32)


def common_view(directions: Array) -> Array:
    """(3, 3) axes, of which the last is nearest to these (n, 3) directions or their opposites."""
    return np.linalg.eigh(directions.T.astype(float) @ directions)[1].T
