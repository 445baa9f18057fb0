"""What the first stage learns of a set as a whole, and every later stage works in."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import signal_energy
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.imaging.transfer import Transfer


@dataclass(frozen=True)
class SteerablePCA:
    """The d principal components of one set of images. Variances are in units of the noise's.

    mean : (len(band),) whitened spectrum of the mean image, which the coefficients leave out.
    variance, signal, significant : (d,) as in `basis.spca.Components`.
    """

    transfer: Transfer
    basis: SpectralBasis
    mean: Array
    variance: Array
    signal: Array
    significant: Array

    @property
    def wiener(self) -> Array:
        """(d,) the Wiener weights; 0 for a component that the rank rule (eq. 64) leaves out."""
        return (self.significant * self.signal / (1 + self.signal)).astype(np.float32)

    @property
    def varying_energy(self) -> float:
        """How much a clean image differs from the mean, in noise variances."""
        return signal_energy(self.basis.m, self.signal, self.significant)

    @property
    def mean_energy(self) -> float:
        return float(np.vdot(self.mean, self.mean).real)
