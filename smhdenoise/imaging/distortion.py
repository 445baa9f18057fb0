"""Odd aberrations and anisotropic magnification: what an optics group does that can be undone.

With M the magnification matrix, a recorded spectrum is F(Mk)·exp(i·phase(Mk)). The images are
straightened as they are read, so that no later step knows of either.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.aberrations import ODD, terms

#: Pixel sizes within this share of each other count as the same, since programs round them.
SAME_SIZE = 1e-3
#: Images are resampled to a pixel size that differs from their own by at most this share. Beyond
#: that, a wrong file is likelier than another calibration.
MOST_RESCALING = 0.1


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

    @classmethod
    def none(cls, n: int) -> "Distortions":
        return cls(np.zeros(n, np.int32), np.zeros((1, 0)), np.eye(2)[None])

    def scaled(self, factors: Array) -> "Distortions":
        """With each image's M multiplied by its (n,) factor."""
        keys = self.group + 1j * factors
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        old = self.group[first]
        matrices = self.magnification[old] * factors[first, None, None]
        return Distortions(group.astype(np.int32), self.odd[old], matrices)

    def undo(self, images: Array, field: float) -> Array:
        """(n, box, box) float32 images, in place. field : the side of the box in Å."""
        for group in np.unique(self.group):
            own = self.group == group
            straight = _resampled(images[own], self.magnification[group].T)
            images[own] = _with_phase(straight, -self.odd[group], field)
        return images

    def redo(self, images: Array, field: float, phases: bool) -> Array:
        """The inverse of `undo`; or, without the `phases`, that of its resampling alone.

        The images must have a background of 0, which fills what `undo` has cut off.
        """
        for group in np.unique(self.group):
            own = self.group == group
            shifted = _with_phase(images[own], self.odd[group] * phases, field)
            matrix = np.linalg.inv(self.magnification[group].T)
            images[own] = _resampled(shifted, matrix) * _inside(matrix, images.shape[-1])
        return images

    @property
    def zoom(self) -> Array:
        """(n,) the factor by which `undo` enlarges each image. The noise's amplitude at each
        frequency grows by the same factor, since a pixel's noise then covers a larger area."""
        return (np.linalg.det(self.magnification) ** -0.5).astype(np.float32)[self.group]

    def recorded(self, moves: Array) -> Array:
        """The inverse of `straightened`."""
        return np.einsum("ni,nij->nj", moves[:, ::-1], self.magnification[self.group])[:, ::-1]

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


def _inside(matrix: Array, box: int) -> Array:
    """(box, box) mask of the pixels that `_resampled` takes from within the box."""
    places = np.tensordot(matrix, np.indices((box, box))[::-1] - box // 2, 1)
    return np.abs(places).max(axis=0) <= box / 2 + 1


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
    # Where the row shrinks, its finest detail no longer fits, and would come back as coarser noise.
    fold *= scale * np.arange(len(k)) < (box + 2) / 2
    moves = (np.exp(np.outer(shear * axis + box // 2, k)) * fold).astype(np.complex64)
    waves = np.exp(np.outer(k, scale * axis)).astype(np.complex64)
    return (np.fft.rfft(images) * moves @ waves).real
