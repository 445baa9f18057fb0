"""One set of landmarks."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.alignment.matching import with_mirrors
from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.caching import cached_property
from smhdenoise.observations.observed import Observations


@dataclass(frozen=True)
class Landmarks:
    """points : (n_landmarks, d) complex coefficients in `basis`.
    shares : (n_landmarks,) the prior probability of each, mirror image included; they sum to 1.
    """

    basis: SpectralBasis
    points: Array
    shares: Array
    prior: Prior

    def __reduce__(self) -> tuple[type, tuple[SpectralBasis, Array, Array, Prior]]:
        return Landmarks, (self.basis, self.points, self.shares, self.prior)

    @cached_property
    def templates(self) -> Array:
        """(n_templates, d) the landmarks, and then their mirror images."""
        return with_mirrors(self.points)

    @cached_property
    def log_shares(self) -> Array:
        """(n_templates,) the logarithm of each template's share."""
        return np.tile(np.log(self.shares / 2), 2).astype(np.float32)

    @cached_property
    def spectra(self) -> Array:
        """(n_landmarks, len(band)) the landmarks in Fourier space."""
        return self.basis.synthesize(self.points)

    def shift_derivatives(self) -> Array:
        """(n_templates, 2, d) the derivatives of each template with respect to its shift."""
        down, right = (self.basis.expand(self.spectra * d) for d in self.basis.band.motion)
        mirrored = np.stack([-down.conj(), right.conj()], axis=1)
        return np.concatenate([np.stack([down, right], axis=1), mirrored])

    def energies(self, images: Observations) -> Array:
        """(n, n_landmarks) ‖gains·landmark‖². Astigmatism barely changes it, and is averaged."""
        return self.basis.band.ring_means(images.gains**2) @ self._power_by_ring.T

    @cached_property
    def _power_by_ring(self) -> Array:
        return np.abs(self.spectra) ** 2 @ self.basis.band.rings
