"""Steerable functions on a disc, held by their Fourier transforms."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from smhdenoise import bessel
from smhdenoise.arrays import Array
from smhdenoise.basis import fourier_bessel
from smhdenoise.caching import cached_property
from smhdenoise.imaging.band import Band
from smhdenoise.kernels import expanding
from smhdenoise.kernels.jit import indices_within
from smhdenoise.kernels.lanes import padded

BasisKind = Literal["fourier-bessel", "prolate"]

#: A function on a disc spreads over about this many frequency steps beyond its nominal band.
SPREAD = 1.5
#: Combinations of functions with less of their energy than this inside the band are dropped.
LEAST_CONCENTRATION = 0.5
#: Near the origin the profiles of high m are below this, and are skipped.
VANISHING = 1e-7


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
    def _tables(self) -> tuple[Any, ...]:
        """The first arguments of the kernels, which `kernels.expanding` describes.

        The transform of a function is (−i)^m·profile·exp(imθ): real for even m, imaginary for odd.
        """
        band, orbits = self.band, self.band.orbits
        own, orders = orbits[:, 2], np.arange(self.m.max(initial=0) + 1)
        theta = np.arctan2(orbits[:, 1], orbits[:, 0])
        turns = orders[:, None, None] * np.column_stack([theta, np.pi / 2 - theta])
        scale = (-1.0) ** ((orders + 1) // 2) * np.where(orders > 0, np.sqrt(2), 1)
        angular = np.concatenate([np.cos(turns), -np.sin(turns)], axis=2)
        angular *= np.outer(scale, band.fold[own])[..., None]
        radial = np.zeros((len(self.m) + 1, len(own)), np.float32)
        radial[:-1] = self.profiles[:, np.unique(band.radius[own], return_inverse=True)[1]]
        firsts = np.full(len(orders), len(own))
        np.minimum.at(firsts, self.m, (np.abs(radial[:-1]) > VANISHING).argmax(axis=1))
        ends = np.searchsorted(self.m, orders, side="right")
        return orbits, angular.astype(np.float32), radial, ends, firsts

    def expand(
        self, spectra: Array, shifts: Array | None = None, rows: Array | None = None
    ) -> Array:
        """The (n, d) complex64 coefficients of (n, len(band)) spectra, or of a wider band's.

        shifts : (n, 2) the place in each image that is first brought to the centre.
        rows : (n,) which spectra are meant, if not each once.
        """
        assert spectra.shape[1] >= len(self.band)
        rows = np.arange(len(spectra)) if rows is None else rows
        return self._apply(expanding.expand, spectra, rows, shifts, len(self.m))

    def expand_at(self, spectra: Array, shifts: Array) -> Array:
        """(n, s, d): each spectrum centred from (n, s, 2) shifts, or all from the same (s, 2)."""
        n, listed = len(spectra), shifts.shape[-2]
        each = np.broadcast_to(shifts, (n, listed, 2)).reshape(-1, 2)
        return self.expand(spectra, each, np.arange(n).repeat(listed)).reshape(
            n, listed, len(self.m)
        )

    def synthesize(self, x: Array, shifts: Array | None = None) -> Array:
        """The (n, len(band)) spectra of (n, d) coefficients, moved by any (n, 2) shifts."""
        assert x.shape[1] == len(self.m)
        return self._apply(expanding.synthesize, x, np.arange(len(x)), shifts, len(self.band))

    def _apply(
        self, kernel: Callable[..., None], x: Array, rows: Array, shifts: Array | None, width: int
    ) -> Array:
        """(len(rows), width): either kernel's result for these rows of x."""
        n = len(rows)
        assert indices_within(rows, len(x))
        all_rows, all_shifts = np.zeros(padded(n), np.int64), np.zeros((2, padded(n)), np.float32)
        all_rows[:n], all_shifts[:, :n] = rows, 0 if shifts is None else shifts.T
        out = np.empty((n, width), np.complex64)
        work = expanding.work_arrays(int(self.band.limit), len(self.m))
        kernel(*self._tables, x, all_rows, all_shifts, out, *work)
        return out


def mix(x: Array, mixture: Array) -> Array:
    """Complex (..., d) coefficients times the transpose of a real (d', d) matrix."""
    flat = x.reshape(-1, x.shape[-1])
    out = np.empty((len(flat), len(mixture)), np.complex64)
    out.real, out.imag = (np.ascontiguousarray(p) @ mixture.T for p in (flat.real, flat.imag))
    return out.reshape(*x.shape[:-1], len(mixture))
