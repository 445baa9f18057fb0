"""The Wiener filter in the steerable principal components, which later estimators work in too."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import Components, Scatter, principal_components, signal_energy
from smhdenoise.basis.spectral import SpectralBasis, mix
from smhdenoise.imaging.transfer import Transfer

#: The components that are kept beside those that pass the rank rule, at the most. The graph can
#: still find signal in them, and each costs time and disk.
MOST_FAINT_COMPONENTS = 300
#: How far in m they may lie beyond the last component that passes.
FAINT_FREQUENCIES = 2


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

    def predict(self, coefficients: Array, columns: slice = slice(None)) -> Array:
        """The estimates of any (n, d) coefficients, or of those in some columns."""
        return coefficients * self.wiener[columns]

    def spectra(self, coefficients: Array) -> Array:
        """The (n, len(band)) centred spectra, as the u of `imaging.transfer`."""
        return self.basis.synthesize(coefficients) + self.mean

    @property
    def varying_energy(self) -> float:
        """How much a clean image differs from the mean, in noise variances."""
        return signal_energy(self.basis.m, self.signal, self.significant)

    @property
    def mean_energy(self) -> float:
        return float(np.vdot(self.mean, self.mean).real)


@dataclass(frozen=True)
class Projection:
    """From (n, d) coefficients in the first basis to the principal components, less the mean."""

    components: Components

    def __call__(self, x: Array) -> Array:
        return self.of_noise(x) - self.components.mixture @ self.components.mean

    def of_noise(self, x: Array) -> Array:
        """The same for what has no mean."""
        return mix(x, self.components.mixture)


def fit_pca(
    scatter: Scatter, basis: SpectralBasis, transfer: Transfer
) -> tuple[SteerablePCA, Projection]:
    """From the covariance of centred images in this basis."""
    found = principal_components(scatter, basis.m)
    kept = found.significant.copy()
    highest = found.m[kept].max(initial=0) + FAINT_FREQUENCIES
    faint = np.flatnonzero(~kept & (found.m <= highest))
    kept[faint[np.argsort(-found.variance[faint])[:MOST_FAINT_COMPONENTS]]] = True
    found = found.take(kept)
    own, mean = basis.mixed(found.m, found.mixture), basis.synthesize(found.mean[None])[0]
    pca = SteerablePCA(transfer, own, mean, found.variance, found.signal, found.significant)
    return pca, Projection(found)
