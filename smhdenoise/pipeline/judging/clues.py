"""What an estimate explains of a pick, and what it leaves of it."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, inner
from smhdenoise.imaging.background import radii
from smhdenoise.imaging.band import Band

#: What is left is summed within this many radii of the particle, which leaves out its neighbours.
WITHIN = 1.1
#: Frequencies below this many cycles per radius show a blob's outline, and no detail.
OUTLINE = 1.4


@dataclass(frozen=True)
class Clues:
    """(n,) each.

    evidence : in nats, for a particle against noise alone.
    leftover : the logarithm of the power that the estimate leaves on the particle, over that of
        noise. Each frequency counts by the share that a particle has of it.
    strength : what a whole further particle would add to that ratio.
    smoothness : the logarithm of how much better the outline is matched than the detail.
    contrast : the logarithm of what is matched in all, over what the usual particle has.
    amplitude : what is matched, over the estimate's own energy.
    offset : of the particle from the centre of the pick, in its radii.
    """

    evidence: Array
    leftover: Array
    strength: Array
    smoothness: Array
    contrast: Array
    amplitude: Array
    offset: Array

    @classmethod
    def none(cls, n: int) -> "Clues":
        return cls(*np.zeros((7, n), np.float32))


@dataclass(frozen=True)
class Examiner:
    """power : (len(band),) of the usual particle, as the u of `imaging.transfer`.
    radius : of the particle, as a share of the box.
    """

    band: Band
    power: Array
    radius: float

    def __call__(
        self, data: Array, gains: Array, estimate: Array, evidence: Array, shifts: Array
    ) -> Clues:
        """Of n picks centred from (n, 2) shifts: (n, p) data = gains·estimate + unit noise."""
        band, squared, seen = self.band, gains**2, gains * estimate
        rings = np.rint(band.radius).astype(int)
        power = (band.ring_means(self.power)[rings] * (band.radius > 0)).astype(np.float32)
        snr = power / (2 * np.pi * self.radius**2)
        weight = gains * np.sqrt(snr / (1 + snr))
        disc = (radii(band.box) <= WITHIN * self.radius).astype(np.float32).ravel()
        left = band.images(weight * (data - seen), band.box).reshape(len(data), -1) ** 2 @ disc
        noise = 2 * np.vecdot(weight, weight) * disc.mean() + 1e-20

        outline = np.exp(-((band.radius * self.radius / OUTLINE) ** 4)).astype(np.float32)
        coarse, fine, whole = (
            np.log(np.maximum(inner(seen * part, data), 1) / (squared @ (power * part) + 1))
            for part in (outline, 1 - outline, np.float32(1))
        )
        return Clues(
            evidence,
            np.log(left / noise + 1e-6),
            (weight**2 * squared) @ power / noise,
            coarse - fine,
            whole,
            inner(seen, data) / (inner(seen, seen) + 1e-20),
            np.hypot(*shifts.T) / self.radius,
        )
