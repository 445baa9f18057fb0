"""The model, and the picks that it is fitted to.

Lengths are shares of the box, and frequencies are cycles per box. A *detail* is a frequency in
cycles per radius of the particle, so that one value means the same for particles of any size.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.imaging.band import Band
from smhdenoise.observations.observed import Observations

#: The power of a set is measured on about so many of its picks.
MEASURED_PICKS = 2000


@dataclass(frozen=True)
class Picks:
    """Some picks of a set. They are read batch by batch, so their number costs no memory.

    read : gives the images of ascending rows. Their signal is a slice times the band's `fold`.
    rows : (n,) ascending. power : (rings,) the mean square of a real or imaginary part of the data.
    """

    read: Callable[[Array], Observations]
    rows: Array
    power: Array

    @classmethod
    def of(cls, read: Callable[[Array], Observations], rows: Array, band: Band) -> "Picks":
        data = read(rows[:: max(len(rows) // MEASURED_PICKS, 1)]).data
        power = band.ring_means((np.abs(data) ** 2).mean(axis=0)) / 2
        return cls(read, rows, np.where(power > 0, power, 1))

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: Array | slice) -> "Picks":
        """Those of a mask, or at some places. They keep the power of the whole set."""
        return replace(self, rows=np.sort(self.rows[chosen]))


@dataclass(frozen=True)
class Model:
    """radius : of the sphere that holds the volume.
    noise : (rings,) the part of the picks' power that the volume leaves, neighbours included.
    shift : the standard deviation of a particle's distance from the centre, along each axis.
    empty : the share of the picks that hold only noise.
    symmetry : the name of the volume's point group, in whose standard frame it lies.
    """

    volume: Volume
    radius: float
    noise: Array
    shift: float
    empty: float
    symmetry: str = "C1"

    @property
    def group(self) -> Array:
        """(order, 3, 3) rotations."""
        return point_group(self.symmetry)

    def whitened(self, picks: Picks) -> Observations:
        """Their images, scaled so that this model's noise has a variance of 1."""
        ring = np.rint(self.volume.grid.band.radius).astype(int)
        scale = (self.noise[ring] ** -0.5).astype(np.float32)
        images = picks.read(picks.rows)
        return Observations(images.data * scale, images.gains * scale)
