"""Images as their Fourier coefficients inside a disc of frequencies.

Lengths are shares of the box and frequencies are cycles per box, so nothing downstream depends
on the number of pixels. The origin is pixel box // 2, and pairs are ordered (y, x).
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy  # its modules load on first use

from smhdenoise.arrays import Array, complex_view, real_view
from smhdenoise.caching import cached_property
from smhdenoise.kernels.spectra import from_waves, to_waves

#: A band that reaches beyond this share of the box's pixels is taken from an FFT.
WIDE_SHARE = 0.3


@lru_cache(maxsize=32)
def band_of(limit: float) -> "Band":
    """A band that is shared, with whatever tables it has made."""
    return Band(limit)


@lru_cache(maxsize=16)
def _waves(reach: int, box: int) -> tuple[Array, Array]:
    """Along y, (2·reach + 2, box): the cosines of 2πk·y for k from 0 on, and then the sines. Along
    x, (box, 2·reach + 2): exp(−2πik·x) as pairs of real numbers."""
    turns = np.outer(np.arange(box) - box // 2, np.arange(reach + 1))
    waves = (np.exp(-2j * np.pi / box * turns) / np.sqrt(box)).astype(np.complex64)
    return np.vstack([waves.real.T, -waves.imag.T]), real_view(waves)


@lru_cache(maxsize=4)
def _in_fft(limit: float, box: int) -> tuple[Array, Array]:
    """The place of each frequency of a band in a flattened `rfft2`, and its factor."""
    band = band_of(limit)
    to_center = np.exp(2j * np.pi * (band.ky + band.kx) * (box // 2) / box)
    return band.ky % box * (box // 2 + 1) + band.kx, (to_center * band.fold / box).astype("c8")


class Band:
    """The half plane of whole frequencies with |k| ≤ limit cycles per box, sorted by |k|.

    A narrower band is therefore a prefix of a wider one. Spectra are (n, len(band)) complex64,
    scaled so that their real inner product is that of the band-limited images: white noise of
    variance σ² has that variance in every real and every imaginary part.
    """

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self._reach = reach = int(limit)
        ky, kx = (k.ravel() for k in np.mgrid[-reach : reach + 1, : reach + 1])
        square = ky**2 + kx**2
        inside = np.flatnonzero((square <= limit**2) & ((kx > 0) | (ky >= 0)))
        cell = inside[np.argsort(square[inside], kind="stable")]
        #: (len(band),) each, in cycles per box; `radius` is |k|.
        self.ky, self.kx = ky[cell], kx[cell]
        self.radius = np.hypot(self.ky, self.kx)
        #: √2 for a frequency that also stands for its opposite, and 1 for the origin.
        self.fold = np.where(self.radius > 0, np.sqrt(2), 1).astype(np.float32)

    def __reduce__(self) -> tuple[Callable[[float], "Band"], tuple[float]]:
        return band_of, (self.limit,)  # a worker makes its tables once

    def __len__(self) -> int:
        return len(self.radius)

    @property
    def box(self) -> int:
        """The side in pixels of a small, even box whose Nyquist frequency lies beyond the band."""
        return 2 * self._reach + 4

    @staticmethod
    def widest(box: int) -> float:
        """The largest limit that a box resolves: just short of Nyquist."""
        return box / 2 - 0.01

    def transform(self, images: Array) -> Array:
        """The spectra of (n, box, box) float32 images.

        Two real matrix products give a narrow band sooner than an FFT gives all frequencies.
        """
        n, box, _ = images.shape
        if WIDE_SHARE * box < self._reach < box / 2 and scipy.fft.next_fast_len(box) == box:
            cells, factors = _in_fft(self.limit, box)
            out = scipy.fft.rfft2(images).reshape(n, box * (box // 2 + 1)).take(cells, axis=1)
            return np.multiply(out, factors, out=out, dtype=np.complex64)
        along_y, along_x = _waves(self._reach, box)
        sums = along_y @ (images.reshape(-1, box) @ along_x).reshape(n, box, len(along_y))
        out = np.empty((n, len(self)), np.complex64)
        from_waves(self._as_waves(sums), self.ky, self.kx, self.fold, out)
        return out

    def images(self, spectra: Array, box: int) -> Array:
        """The inverse of `transform`: (n, box, box) float32, empty outside the band."""
        (n, count), (along_y, along_x) = spectra.shape, _waves(self._reach, box)
        assert count == len(self)
        sums = np.zeros((n, len(along_y), len(along_y)), np.float32)
        to_waves(spectra, self.ky, self.kx, self.fold, self._as_waves(sums))
        return ((along_y.T @ sums).reshape(-1, len(along_y)) @ along_x.T).reshape(n, box, box)

    def _as_waves(self, sums: Array) -> Array:
        """A view of real (n, 2·side, 2·side) sums as the `waves` of `kernels.spectra`."""
        return complex_view(sums).reshape(len(sums), 2, self._reach + 1, self._reach + 1)

    def ramps(self, shifts: Array, count: int | None = None) -> Array:
        """The factors that move image contents by (n, 2) shifts, (n, len(band)) complex64.

        count : make only the first so many.
        """
        turns = self._turns[:, : count and 2 * count]
        turn = np.column_stack([shifts, np.ones(len(shifts))]).astype(np.float32) @ turns
        return complex_view(np.cos(turn, out=turn))

    @cached_property
    def _turns(self) -> Array:
        """(y, x, 1) times this gives each phase, and then the phase less π/2, whose cosine is its
        sine: one pass over contiguous memory makes both parts of the ramps."""
        quarter = np.tile([0, -np.pi / 2], len(self))
        return np.vstack([np.repeat(self._slopes, 2, axis=1), quarter]).astype(np.float32)

    @cached_property
    def _slopes(self) -> Array:
        return (-2 * np.pi * np.stack([self.ky, self.kx])).astype(np.float32)

    @cached_property
    def motion(self) -> Array:
        """(2, len(band)): the derivative of `ramps` with respect to the shift, at no shift."""
        return (1j * self._slopes).astype(np.complex64)

    @cached_property
    def orbits(self) -> Array:
        """(count, 6) the frequencies that mirror each other: see `kernels.expanding`."""
        own = np.flatnonzero((self.ky >= 0) & (self.kx >= self.ky))
        a, b = self.kx[own], self.ky[own]
        place = np.full((2 * self._reach + 1, self._reach + 1), -1)
        place[self.ky, self.kx] = np.arange(len(self))
        members = np.column_stack([own, place[-b, a], place[a, b], place[-a, b]])
        members[b == 0, 1] = members[a == b, 2:] = -1
        return np.column_stack([a, b, members])

    @cached_property
    def rings(self) -> Array:
        """(len(band), n_rings) float32: which ring, one frequency step wide, each lies in."""
        ring = np.rint(self.radius).astype(int)
        return np.eye(ring.max() + 1, dtype=np.float32)[ring]

    def ring_means(self, values: Array) -> Array:
        """(..., n_rings): the mean over each ring of (..., len(band)) real values."""
        starts, sizes = self._ring_places
        return np.add.reduceat(values, starts, axis=-1) / sizes

    @cached_property
    def _ring_places(self) -> tuple[Array, Array]:
        """Where each ring starts, and its size. `rings` would take gigabytes in a large box."""
        _, starts, sizes = np.unique(np.rint(self.radius), return_index=True, return_counts=True)
        return starts, sizes.astype(np.float32)
