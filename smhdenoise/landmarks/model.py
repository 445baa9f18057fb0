"""The mixture model of the picks.

A pick is a landmark, perhaps mirrored, turned, moved and scaled, seen through the image's gain
and under unit noise; or it is empty; or it is junk that neither explains.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smhdenoise.arrays import Array, inner
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.graph.scan import with_mirrors


@dataclass(frozen=True)
class Picks:
    """Images as the landmarks see them.

    spectra : (n, len(band)) the b of `imaging.transfer`.
    power : (n, len(band)) the squared gains, or None if they are all 1.
    shifts : (n, s, 2) a shortlist of where each particle may lie, as shares of the box.
    """

    spectra: Array
    power: Array | None
    shifts: Array

    def __len__(self) -> int:
        return len(self.spectra)

    def take(self, rows: Array | slice) -> "Picks":
        power = None if self.power is None else self.power[rows]
        return Picks(self.spectra[rows], power, self.shifts[rows])


@dataclass(frozen=True)
class Population:
    """How the picks vary.

    shift : standard deviation of the shifts along each axis, as a share of the box; 0 if centred.
    contrast : standard deviation of the amplitudes about 1.
    empty : the share of empty picks.
    misfit : the median and the spread of the logarithm of the power that is left unexplained.
    """

    shift: float = 0.0
    contrast: float = 0.1
    empty: float = 0.1
    misfit: tuple[float, float] = (0.0, np.inf)

    def shift_prior(self, shifts: Array) -> Array:
        """The log-density of (..., 2) shifts, less its value at 0."""
        return (shifts**2).sum(axis=-1).astype(np.float32) / (-2 * (self.shift or 1) ** 2)

    def scaled(self, match: Array, energy: Array) -> tuple[Array, Array]:
        """The log-likelihood with the amplitude integrated out, and the mean amplitude.

        match, energy : ⟨b, template⟩ and ‖g·template‖².
        """
        variance = np.float32(self.contrast**2)
        spread = 1 + variance * energy
        excess = match - energy
        change = excess * (variance / spread)
        return excess * (1 + change / 2) + (energy - np.log(spread)) / 2, 1 + change


@dataclass(frozen=True)
class Landmarks:
    """Landmarks with their shares of the particles.

    points : (K, d) coefficients in `basis`. Template K + k is the mirror image of landmark k.
    """

    basis: SpectralBasis
    points: Array
    shares: Array
    population: Population

    def __reduce__(self) -> tuple[type, tuple[SpectralBasis, Array, Array, Population]]:
        return Landmarks, (self.basis, self.points, self.shares, self.population)

    @cached_property
    def templates(self) -> Array:
        return with_mirrors(self.points)

    @cached_property
    def log_prior(self) -> Array:
        """(2K,) the logarithm of each template's share."""
        return np.tile(np.log(self.shares / 2), 2).astype(np.float32)

    @cached_property
    def spectra(self) -> Array:
        return self.basis.synthesize(self.points)

    def motion(self) -> Array:
        """(2K, 2, d): the derivatives of each template with respect to its shift."""
        down, right = (self.basis.expand(self.spectra * d) for d in self.basis.band.motion)
        mirrored = np.stack([-down.conj(), right.conj()], axis=1)
        return np.concatenate([np.stack([down, right], axis=1), mirrored])

    def energies(self, picks: Picks) -> Array:
        """(n, 2K): ‖g·template‖². Astigmatism is averaged, as it barely changes this sum."""
        if picks.power is None:
            return np.tile(inner(self.points, self.points), (len(picks), 2))
        band = self.basis.band
        by_ring = np.tile(np.abs(self.spectra) ** 2 @ band.rings, (2, 1))
        return band.ring_means(picks.power) @ by_ring.T
