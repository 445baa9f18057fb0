"""Metadata that do not describe their images."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array

#: The turn between the frames of two joined classes, as a rotation vector.
BETWEEN_FRAMES = (0.9, 0.5, 0.3)


@dataclass(frozen=True)
class Stated:
    """What a STAR file says of n images. The arrays are as in `Particles`."""

    pixel_size: float
    ctf: Array | None
    origins: Array | None
    angles: Array

    def with_mistake(self, mistake: str) -> "Stated":
        turns = Rotation.from_euler("ZYZ", self.angles, degrees=True)
        if mistake == "stale-pixel-size":
            return replace(self, pixel_size=self.pixel_size / 2)
        if mistake == "wrong-defocus" and self.ctf is not None:
            return replace(self, ctf=np.roll(self.ctf, 1))
        if mistake == "lost-phase-shift" and self.ctf is not None:
            ctf = self.ctf.copy()
            ctf["phase_shift"] = 0
            return replace(self, ctf=ctf)
        if mistake == "scaled-origins" and self.origins is not None:
            return replace(self, origins=self.origins * self.pixel_size)
        if mistake == "inverse-rotations":
            return replace(self, angles=turns.inv().as_euler("ZYZ", degrees=True))
        if mistake == "two-frames":
            others = (Rotation.from_rotvec(BETWEEN_FRAMES) * turns).as_euler("ZYZ", degrees=True)
            half = len(others) // 2
            return replace(self, angles=np.vstack([self.angles[:half], others[half:]]))
        return self
