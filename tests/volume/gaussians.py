"""A molecule of Gaussian blobs, whose density and slices are known in closed form."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.observations.observed import Observations

GRID, RADIUS = Grid(13, 0.9), 0.36


@dataclass(frozen=True)
class Blobs:
    """centers : (k, 3) as (x, y, z). masses : (k,). width : the deviation of each."""

    centers: np.ndarray
    masses: np.ndarray
    width: float = 0.04

    @classmethod
    def random(cls, count=12, seed=0, reach=0.22):
        rng = np.random.default_rng(seed)
        centers = rng.normal(size=(count, 3))
        centers *= (
            reach * rng.uniform(0.5, 1, (count, 1)) / np.linalg.norm(centers, axis=1)[:, None]
        )
        masses = rng.uniform(0.6, 1.4, count)
        return cls(centers, masses / masses.sum())

    def repeated(self, group):
        centers = np.concatenate([self.centers @ member.T for member in group])
        return replace(self, centers=centers, masses=np.tile(self.masses, len(group)) / len(group))

    def moved(self, rotation, offset=0):
        return replace(self, centers=self.centers @ rotation.T + offset)

    def density(self, grid=GRID):
        x, y, z = np.exp(-((grid.axis - self.centers.T[..., None]) ** 2) / (2 * self.width**2))
        peaks = self.masses * (grid.span / self.width / np.sqrt(2 * np.pi)) ** 3
        return np.einsum("b,bz,by,bx->zyx", peaks, z, y, x).astype(np.float32)

    def volume(self, grid=GRID):
        return Volume(grid, self.density(grid))

    def slices(self, rotations, shifts=None, band=GRID.band):
        """(n, len(band)) at (n, 3, 3) rotations, with the origin at (n, 2) shifts."""
        x, y, _ = np.moveaxis(rotations @ self.centers.T, 1, 0)
        if shifts is not None:
            y, x = y + shifts[:, :1], x + shifts[:, 1:]
        waves = np.exp(-2j * np.pi * (y[..., None] * band.ky + x[..., None] * band.kx))
        return self.masses @ waves * np.exp(-2 * (np.pi * self.width * band.radius) ** 2)


def random_rotations(n, seed=0):
    return Rotation.random(n, rng=seed).as_matrix()


def nudged(rotations, angle, seed=0):
    """Each turned by this angle about a random axis."""
    axes = random_rotations(len(rotations), seed + 100)[:, 0]
    return Rotation.from_rotvec(angle * axes).as_matrix() @ rotations


def angles_between(first, second, group=None):
    """(n,) in radians, to the nearest copy under the symmetry."""
    copies = second[:, None] if group is None else second[:, None] @ group
    traces = (first[:, None] * copies).sum(axis=(2, 3)).max(axis=1)
    return np.arccos(np.clip((traces - 1) / 2, -1, 1))


def complex_noise(shape, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary).astype(np.complex64)


def observed(spectra, gain, noise=1, seed=0):
    """Images of these spectra. As in the pipeline, frequency 0 is left out."""
    gains = np.broadcast_to(gain, spectra.shape).astype(np.float32)
    data = gains * spectra + noise * complex_noise(spectra.shape, seed)
    gains[:, 0] = data[:, 0] = 0
    return Observations(data.astype(np.complex64), gains)


def back_projected(grid, rotations, values, weights):
    """The sums of (n, p) values and weights. A value of no weight is left out."""
    n, gains = len(values), np.sqrt(weights, dtype=np.float32)
    images = values / np.where(gains > 0, gains, 1), gains
    sums = np.zeros((*grid.shape, 3), np.float32)
    grid.insert(
        sums, images, np.arange(n), 0 * values, np.ones((n, 2)), rotations, np.zeros((n, 2))
    )
    return sums


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)
