"""Steerable functions on a disc, held by their Fourier transforms."""

from functools import cached_property
from typing import Literal

import numpy as np

from smhdenoise import bessel
from smhdenoise.arrays import Array, complex_view, real_view
from smhdenoise.basis import fourier_bessel
from smhdenoise.imaging.band import Band

BasisKind = Literal["fourier-bessel", "prolate"]

#: A function on a disc spreads over about this many frequency steps beyond its nominal band.
SPREAD = 1.5
#: Combinations of functions with less of their energy than this inside the band are dropped.
LEAST_CONCENTRATION = 0.5


class SpectralBasis:
    """Orthonormal functions R(r)·exp(imθ) of eq. (3), m ≥ 0, with θ counted from +x towards +y.

    Coefficients x stand for the image Σ Re(x·R·exp(imθ)), times √2 where m > 0. Euclidean
    distance between coefficients is then distance between images, and unit white noise has
    variance 1 in each real and imaginary part. The coefficients of m = 0 are real. The
    √2 stands for the paper's coefficients of −m, which eq. (65) makes redundant.

    m : (d,) angular frequencies, ascending.
    profiles : (d, n_radii) the Hankel transforms of the R, at `np.unique(band.radius)`.
    """

    def __init__(self, band: Band, m: Array, profiles: Array) -> None:
        self.band, self.m, self.profiles = band, m, profiles.astype(np.float32)

    def __reduce__(self) -> tuple[type, tuple[Band, Array, Array]]:
        return SpectralBasis, (self.band, self.m, self.profiles)  # workers rebuild the matrices

    @classmethod
    def on_disc(
        cls,
        limit: float,
        radius: float,
        widest: float,
        kind: BasisKind = "fourier-bessel",
        truncation: float = 10.0,
    ) -> "SpectralBasis":
        """The functions up to `limit` cycles per box on a disc of `radius`, a share of the box.

        widest : the highest frequency that the images have, in cycles per box.
        truncation : the prolates' T.
        """
        band = Band(min(limit + SPREAD, widest))
        nodes, weights = np.polynomial.legendre.leggauss(int(4 * radius * band.limit) + 16)
        r = (nodes + 1) / 2
        measure = weights * r
        bandlimit = 2 * np.pi * limit * radius
        if kind == "prolate":
            from smhdenoise.basis import prolate

            radial = prolate.radial_functions(bandlimit, truncation, r)
        else:
            radial = fourier_bessel.radial_functions(bandlimit, r)
        radii, count = np.unique(band.radius, return_counts=True)
        count = count * np.where(radii > 0, 2, 1)
        argument = 2 * np.pi * radius * np.outer(r, radii)
        kernels = bessel.interpolate(bessel.table(argument.max()), argument)
        profiles = []
        for functions, kernel in zip(radial, kernels, strict=False):
            unit = functions / np.sqrt(functions**2 @ measure)[:, None]
            hankel = np.sqrt(np.pi) * radius * (unit * measure) @ kernel
            # The band cuts off the functions' tails, so they are made orthonormal again.
            energy, mixture = np.linalg.eigh((hankel * count) @ hankel.T)
            kept = energy > LEAST_CONCENTRATION
            scaled = (mixture[:, kept] / np.sqrt(energy[kept])).T
            profiles.append((mixture @ scaled if kept.all() else scaled) @ hankel)
        m = np.repeat(np.arange(len(profiles)), [len(p) for p in profiles])
        return cls(band, m, np.concatenate([np.empty((0, len(radii))), *profiles]))

    def mixed(self, m: Array, mixture: Array) -> "SpectralBasis":
        """The basis of the (d', d) real combinations, each within its frequency m."""
        return SpectralBasis(self.band, m, mixture @ self.profiles)

    def filtered(self, gains: Array) -> "SpectralBasis":
        """An orthonormal basis of what a filter makes of these functions.

        gains : (len(band),) positive, and a function of |k| alone.
        """
        if not np.ptp(gains):
            return self
        _, first, count = np.unique(self.band.radius, return_index=True, return_counts=True)
        measure = count * self.band.fold[first] ** 2
        profiles = self.profiles * gains[first].astype(float)
        for m in np.unique(self.m):
            own = profiles[self.m == m]
            energy, mixture = np.linalg.eigh((own * measure) @ own.T)
            profiles[self.m == m] = mixture / np.sqrt(energy) @ mixture.T @ own
        return SpectralBasis(self.band, self.m, profiles)

    def narrowed(self, limit: float) -> "SpectralBasis":
        """The same functions, cut off above `limit` cycles per box; no longer quite unit."""
        band = Band(min(limit, self.band.limit))
        return SpectralBasis(band, self.m, self.profiles[:, : len(np.unique(band.radius))])

    def average(self, values: Array) -> Array:
        """(d,): the mean of (len(band),) values over the frequencies that each function holds."""
        which = np.unique(self.band.radius, return_inverse=True)[1]
        return self.profiles**2 @ np.bincount(which, values * self.band.fold**2)

    @cached_property
    def _halves(self) -> list[tuple[Array, Array]]:
        """For even m and for odd m: the columns, and their (2·columns, len(band)) real matrix.

        The transform is (−i)^m·profile·exp(imθ): real for even m and imaginary for odd m.
        """
        band = self.band
        which = np.unique(band.radius, return_inverse=True)[1]
        orders = np.arange(self.m.max(initial=0) + 1)[:, None]
        turn = orders * np.arctan2(band.ky, band.kx)
        scale = (-1.0) ** ((orders + 1) // 2) * np.where(orders > 0, np.sqrt(2), 1) * band.fold
        angular = np.stack([np.cos(turn) * scale, -np.sin(turn) * scale], 1).astype(np.float32)
        halves = []
        for parity in (0, 1):
            columns = np.flatnonzero(self.m % 2 == parity)
            matrix = angular[self.m[columns]]
            matrix *= self.profiles[columns].take(which, axis=1)[:, None]
            halves.append((columns, matrix.reshape(-1, len(band))))
        return halves

    def expand(self, spectra: Array) -> Array:
        """The (n, d) complex64 coefficients of (n, len(band)) spectra, or of a wider band's."""
        spectra = spectra[:, : len(self.band)]
        parts = [
            complex_view(np.ascontiguousarray(part) @ matrix.T)
            for part, (_, matrix) in zip((spectra.real, spectra.imag), self._halves, strict=True)
        ]
        return np.hstack(parts).take(self._interleave, axis=1)

    @cached_property
    def _interleave(self) -> Array:
        return np.argsort(np.concatenate([columns for columns, _ in self._halves]))

    def synthesize(self, x: Array) -> Array:
        """The (n, len(band)) spectra of (n, d) coefficients."""
        x = x.astype(np.complex64, copy=False)
        out = np.empty((len(x), len(self.band)), np.complex64)
        out.real, out.imag = (real_view(x.take(c, axis=1)) @ matrix for c, matrix in self._halves)
        return out


def mix(x: Array, mixture: Array) -> Array:
    """Complex (..., d) coefficients times the transpose of a real (d', d) matrix."""
    flat = x.reshape(-1, x.shape[-1])
    out = np.empty((len(flat), len(mixture)), np.complex64)
    out.real, out.imag = (np.ascontiguousarray(p) @ mixture.T for p in (flat.real, flat.imag))
    return out.reshape(*x.shape[:-1], len(mixture))
