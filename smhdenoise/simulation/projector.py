"""Projections of a map, by the Fourier slice theorem."""

import math

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array


def rotation_matrices(angles: Array) -> Array:
    """RELION's Rz(psi) Ry(tilt) Rz(rot), which takes a map's (x, y, z) to an image's.

    angles : (n, 3) rot, tilt and psi in degrees. Returns (n, 3, 3).
    """
    # RELION turns the axes and SciPy the object, so each matrix is the other's transpose.
    return Rotation.from_euler("ZYZ", angles, degrees=True).as_matrix().swapaxes(1, 2)


def memory_needed(size: int, box: int) -> int:
    """The bytes that making a `Projector` takes at its peak, for a map of side `size`."""
    side = min(size, box)
    return 12 * size**3 + 14 * (_oversampling(side) * side) ** 3


class Projector:
    """Projects a cubic (z, y, x) map, centred on size // 2, into a box of any side.

    span : the side that the map takes in the box, in pixels. By default it fills the box.
    """

    def __init__(self, volume: Array, box: int, span: float | None = None) -> None:
        span = span or box
        volume = shrink(np.asarray(volume, np.float32), math.ceil(span))
        size = len(volume)
        self._box = box
        self._step = _oversampling(size)
        self._side = side = self._step * size
        offsets = np.arange(size) - size // 2
        # Interpolating the transform linearly multiplies the map by sinc² along each axis.
        taper = (np.sinc(offsets / side) ** 2).astype(np.float32)
        padded = np.zeros((side,) * 3, np.float32)
        padded[np.ix_(offsets, offsets, offsets)] = volume / (
            taper[:, None, None] * taper[:, None] * taper
        )
        transform = fft.rfftn(padded)
        transform[0, 0, 0] = volume.sum()  # the one point that is never interpolated
        self._transform = fft.fftshift(transform, axes=(0, 1)).ravel()
        ky, kx = np.meshgrid(fft.fftfreq(box, 1 / box), np.arange(box // 2 + 1), indexing="ij")
        self._fill = span / box
        self._inside = np.hypot(ky, kx) * self._fill < min(size, span) / 2 - 0.5
        self._plane = np.array([kx[self._inside], ky[self._inside]], np.float32)

    def spectra(self, angles: Array, shifts: Array) -> Array:
        """`rfft2` of the projections, (n, box, box // 2 + 1) complex64.

        angles : (n, 3) as for `rotation_matrices`.
        shifts : (n, 2) in pixels, ordered (y, x): where the map's centre lies, from box // 2.
        """
        axes = (self._step * self._fill * rotation_matrices(angles)[:, :2]).astype(np.float32)
        points = axes.transpose(2, 0, 1) @ self._plane
        mirrored = points[0] < 0  # only x ≥ 0 is stored; the rest is its conjugate
        values = self._interpolate(np.where(mirrored, -points, points))
        np.conjugate(values, out=values, where=mirrored)
        centres = (self._box // 2 + shifts[:, ::-1]).astype(np.float32)
        phase = centres @ self._plane * np.float32(-2 * np.pi / self._box)
        spectra = np.zeros((len(angles), *self._inside.shape), np.complex64)
        spectra[:, self._inside] = values * (np.cos(phase) + 1j * np.sin(phase))
        return spectra

    def _interpolate(self, points: Array) -> Array:
        """The transform at (3, ...) points (x, y, z), trilinearly."""
        corner = np.floor(points)
        fractions = points - corner
        x, y, z = corner.astype(np.intp)
        row = self._side // 2 + 1
        strides = (1, row, row * self._side)
        first = x + (y + self._side // 2) * strides[1] + (z + self._side // 2) * strides[2]

        def blend(axis: int, offset: int) -> Array:
            if axis < 0:
                return self._transform[offset:].take(first)
            low, high = blend(axis - 1, offset), blend(axis - 1, offset + strides[axis])
            return low + (high - low) * fractions[axis]

        return blend(2, 0)


def _oversampling(size: int) -> int:
    return 3 if size <= 96 else 2


def shrink(volume: Array, size: int) -> Array:
    """The map on a grid of at most `size`, by cropping its transform."""
    if len(volume) <= size:
        return volume
    kept = np.rint(fft.fftfreq(size, 1 / size)).astype(int)
    transform = fft.rfftn(fft.ifftshift(volume))[np.ix_(kept, kept, np.arange(size // 2 + 1))]
    return fft.fftshift(fft.irfftn(transform, (size,) * 3))
