"""Odd aberrations and anisotropic magnification: what an optics group does that can be undone.

With M the magnification matrix, a recorded spectrum is F(Mk)·exp(i·phase(Mk)). Neither changes the
noise, so the images are straightened as they are read, and no later step knows of them.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.aberrations import ODD, terms


@dataclass(frozen=True)
class Distortions:
    """group : (n,) each image's row in the other two.
    odd : (groups, count) coefficients of the odd terms of `aberrations`.
    magnification : (groups, 2, 2) M, for frequencies ordered (x, y).
    """

    group: Array
    odd: Array
    magnification: Array

    def __getitem__(self, rows: Array | slice) -> "Distortions":
        return replace(self, group=self.group[rows])

    def undo(self, images: Array, field: float) -> Array:
        """(n, box, box) float32 images, in place. field : the side of the box in Å."""
        for group in np.unique(self.group):
            own = self.group == group
            straight = _resampled(images[own], self.magnification[group].T)
            images[own] = _with_phase(straight, -self.odd[group], field)
        return images

    def redo(self, images: Array, field: float, phases: bool) -> Array:
        """The inverse of `undo`; or, without the `phases`, that of its resampling alone."""
        for group in np.unique(self.group):
            own = self.group == group
            shifted = _with_phase(images[own], self.odd[group] * phases, field)
            images[own] = _resampled(shifted, np.linalg.inv(self.magnification[group].T))
        return images

    def straightened(self, moves: Array) -> Array:
        """(n, 2) moves (y, x) in the recorded images, as they are after `undo`."""
        matrices = np.linalg.inv(self.magnification)[self.group]
        return np.einsum("ni,nij->nj", moves[:, ::-1], matrices)[:, ::-1]


def _with_phase(images: Array, odd: Array, field: float) -> Array:
    if not odd.any():
        return images
    box = images.shape[-1]
    sy, sx = np.fft.fftfreq(box, field / box)[:, None], np.fft.rfftfreq(box, field / box)
    phase = np.tensordot(odd, terms(len(odd), ODD, sy, sx), 1)
    return np.fft.irfft2(np.fft.rfft2(images) * np.exp(1j * phase).astype(np.complex64), (box, box))


def _resampled(images: Array, matrix: Array) -> Array:
    """The images at matrix·(x, y), by two passes of Fourier interpolation. They are periodic."""
    if (matrix == np.eye(2)).all():
        return images
    (a, b), (c, d) = matrix
    images = _along_rows(images.swapaxes(1, 2), d - b * c / a, c / a).swapaxes(1, 2)
    return _along_rows(images, a, b)


def _along_rows(images: Array, scale: float, shear: float) -> Array:
    """Each row y at scale·x + shear·y."""
    box = images.shape[-1]
    axis, k = np.arange(box) - box // 2, 2j * np.pi * np.fft.rfftfreq(box)
    fold = np.where(np.isin(np.arange(len(k)), [0, box / 2]), 1, 2) / box
    moves = (np.exp(np.outer(shear * axis + box // 2, k)) * fold).astype(np.complex64)
    waves = np.exp(np.outer(k, scale * axis)).astype(np.complex64)
    return (np.fft.rfft(images) * moves @ waves).real
