"""The mixture model of the picks.

A pick is a landmark, perhaps mirrored, then turned, shifted and scaled by an amplitude, seen
through its own CTF and under white noise of variance 1; or it is empty; or it is junk.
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

    spectra : (n, len(band)) complex; whitened and multiplied by their gains, the b of
        `imaging.transfer`.
    power : (n, len(band)) the squared gains g², where g is the pick's CTF over the root mean
        square of all; None if they are all 1.
    shifts : (n, n_listed, 2) a shortlist of where each particle may lie.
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
    misfit : the median and the spread of `Posterior.misfit` among particles.
    """

    shift: float = 0.0
    contrast: float = 0.1
    empty: float = 0.1
    misfit: tuple[float, float] = (0.0, np.inf)

    def shift_prior(self, shifts: Array) -> Array:
        """(...,) the Gaussian log-density of (..., 2) shifts, less its value at 0."""
        return (shifts**2).sum(axis=-1).astype(np.float32) / (-2 * (self.shift or 1) ** 2)

    def log_likelihood(self, correlation: Array, energy: Array) -> Array:
        """The log-likelihood of a pose over that of noise alone:

            log ∫ exp(a·correlation − a²·energy/2)·N(a; 1, contrast²) da

        correlation, energy : Re⟨b, template⟩ and ‖g·template‖².
        """
        variance = np.float32(self.contrast**2)
        spread, excess = 1 + variance * energy, correlation - energy
        return excess * (1 + excess * variance / spread / 2) + (energy - np.log(spread)) / 2


@dataclass(frozen=True)
class Landmarks:
    """Landmarks with their shares of the particles.

    points : (n_landmarks, d) complex coefficients in `basis`.
    shares : (n_landmarks,) the prior probability of each, mirror image included; they sum to 1.
    """

    basis: SpectralBasis
    points: Array
    shares: Array
    population: Population

    def __reduce__(self) -> tuple[type, tuple[SpectralBasis, Array, Array, Population]]:
        return Landmarks, (self.basis, self.points, self.shares, self.population)

    @cached_property
    def templates(self) -> Array:
        """(n_templates, d) the landmarks, and then their mirror images."""
        return with_mirrors(self.points)

    @cached_property
    def log_prior(self) -> Array:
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

    def energies(self, picks: Picks) -> Array:
        """(n, n_landmarks) ‖g·landmark‖². Astigmatism barely changes it, and is averaged."""
        if picks.power is None:
            return np.tile(inner(self.points, self.points), (len(picks), 1))
        return self.basis.band.ring_means(picks.power) @ self._by_ring

    @cached_property
    def _by_ring(self) -> Array:
        return (np.abs(self.spectra) ** 2 @ self.basis.band.rings).T
