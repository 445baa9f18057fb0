"""Rigid motions of a volume, and what they do to its poses."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # its modules load on first use, and a run without a volume needs none of these

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Poses, Volume


@dataclass(frozen=True)
class Motion:
    """The new volume's point x is the old one's center + rotationᵀ·x, both as (x, y, z).

    `rotation` may be a reflection, which changes the hand. No image can tell.
    """

    rotation: Array
    center: Array

    def poses(self, poses: Poses) -> Poses:
        """The poses at which the moved volume gives the same images."""
        shifts = poses.shifts + (poses.rotations @ self.center)[..., 1::-1]
        rotations = poses.rotations @ self.rotation.T
        rotations[..., 2, :] *= np.sign(np.linalg.det(self.rotation))
        return replace(poses, rotations=rotations.astype("f4"), shifts=shifts.astype("f4"))

    def volume(self, volume: Volume) -> Volume:
        span = volume.grid.span
        modes = np.array([self._density(mode, span) for mode in volume.modes], np.float32)
        density = self._density(volume.density, span)
        return replace(volume, density=density, modes=modes.reshape(volume.modes.shape))

    def inverse(self) -> "Motion":
        return Motion(self.rotation.T, -self.rotation @ self.center)

    def _density(self, density: Array, span: float) -> Array:
        matrix, middle = self.rotation.T[::-1, ::-1], np.full(3, len(density) // 2)
        offset = middle + self.center[::-1] * len(density) / span - matrix @ middle
        return scipy.ndimage.affine_transform(density, matrix, offset)
