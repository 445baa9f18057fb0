"""Second moments of images: their corners, which hold noise alone, beside their middle."""

from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
from scipy.special import j0

from smhdenoise.arrays import Array, real_view, row_blocks
from smhdenoise.caching import cached_property
from smhdenoise.imaging.band import Band, band_of

#: Lag, as a share of the box, at which the autocorrelation of the noise is tapered to 1/e.
TAPER = 0.16
#: Images are filtered to this many cycles per box to see how far out the signal reaches.
COARSE_LIMIT = 12
COARSE_BOX = 4 * COARSE_LIMIT
#: The rim of a masked image starts at this share of the mask's radius.
RIM = 0.8


@dataclass(frozen=True)
class PowerSums:
    """Sums over images; `Regions` makes spectra of them.

    corners : (padded, padded // 2 + 1) the periodogram of the corners, padded with zeros.
    middle : (len(band),) that under a soft window on the middle.
    coarse : (COARSE_BOX, COARSE_BOX) the squares of the low-passed images.
    mean, alternating : their spectra, in the band `Regions.coarse`; and the same with every second
        one negated, which shows what chance does to the first.
    """

    count: int
    corners: Array
    middle: Array
    coarse: Array
    mean: Array
    alternating: Array

    def __add__(self, other: "PowerSums") -> "PowerSums":
        return PowerSums(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def radii(box: int) -> Array:
    """(box, box): each pixel's distance from the centre, as a share of the box."""
    offsets = (np.arange(box) - box // 2) / box
    return np.hypot(offsets[:, None], offsets)


def by_ring(image: Array) -> Array:
    """The means of a square image at 0, 1, 2, ... pixels from its centre."""
    ring = np.rint(radii(len(image)) * len(image)).astype(int).ravel()
    return np.bincount(ring, image.ravel()) / np.bincount(ring)


@lru_cache(maxsize=4)
def corner_weights(box: int) -> Array:
    """(box²,) float32: a flattened image times this is the mean outside its inscribed disc."""
    corners = radii(box).ravel() > 0.5
    return (corners / corners.sum()).astype(np.float32)


def shrink(images: Array, box: int) -> Array:
    """Crop the spectra of (n, old, old) images to an odd, smaller box: (n, box, box).

    White noise keeps its variance.
    """
    old = images.shape[-1]
    if box == old:
        return images
    matrix = _shrinking(old, box)
    return matrix @ (images.reshape(-1, old) @ matrix.T).reshape(-1, old, box)


@lru_cache(maxsize=8)
def _shrinking(old: int, box: int) -> Array:
    gap = (np.arange(box)[:, None] - box // 2) / box - (np.arange(old) - old // 2) / old
    return (np.sinc(box * gap) / np.sinc(gap) * np.sqrt(box / old)).astype(np.float32)


class Regions:
    """The corners and the middle of a box, and the power spectra that they hold.

    mask : the radius at which the images start to fade, if they are masked. The rim within that
        radius then stands in for the corners.
    reach : the radius at which the window on the middle ends.
    """

    def __init__(self, box: int, mask: float | None = None, reach: float = 0.5) -> None:
        self.box, self.mask, self.reach = box, mask, min(reach, mask or 0.5)
        self.band = band_of(Band.widest(box))
        self.coarse = band_of(min(COARSE_LIMIT, self.band.limit))
        self.corners = self.outside(box).astype(np.float32)
        window = np.cos(np.pi / 2 * np.clip((radii(box) / self.reach - 0.3) / 0.7, 0, 1))
        self._window = (window / np.sqrt(np.mean(window**2))).astype(np.float32)
        self._padded = 16 * int(np.ceil(box * (1 + 1.5 * TAPER) / 16))
        #: Where `noise` is given: every quarter step from 0 to Nyquist, in cycles per box.
        self.frequencies = np.arange(2 * box + 1) / 4

    def outside(self, box: int) -> Array:
        """The (box, box) mask of the corners."""
        if self.mask is None:
            return radii(box) > 0.5
        return (radii(box) > RIM * self.mask) & (radii(box) <= self.mask)

    def sums(self, images: Array) -> PowerSums:
        """The sums of (n, box, box) images whose background level is 0."""
        low = self.coarse
        taper = np.cos(np.pi / 2 * low.radius / low.limit).astype(np.float32)
        spectra = low.transform(images) * taper
        coarse = low.images(spectra, COARSE_BOX)
        return PowerSums(
            len(images),
            self._periodogram(images * self.corners),
            _power(self.band.transform(images * self._window)),
            (coarse.astype(float) ** 2).sum(axis=0),
            spectra.sum(axis=0, dtype=complex),
            (-1.0) ** np.arange(len(images)) @ spectra,
        )

    def middle(self, sums: PowerSums) -> Array:
        """(n_rings,) the power under a soft window on the middle. White noise gives σ²."""
        return self.band.ring_means(sums.middle / self.band.fold**2) / sums.count

    def noise(self, sums: PowerSums) -> Array:
        """(2·box + 1,) the power of the corners at `frequencies`. White noise gives σ².

        The autocorrelation under the mask is divided by the mask's own, which frees the spectrum
        of the mask's shape, and tapered, which makes it smooth.
        """
        shape = (self._padded,) * 2
        pairs = np.fft.irfft2(self._periodogram(self.corners[None]), shape)
        products = np.fft.irfft2(sums.corners / sums.count, shape)
        return self._radial(products / np.maximum(pairs, 1))

    def blurred(self, radius: Array, power: Array) -> Array:
        """What `noise` would make of noise with this (p,) power at (p,) radii in cycles per box."""
        k = np.fft.fftfreq(self._padded, 1 / self.box)
        return self._radial(np.fft.ifft2(np.interp(np.hypot(k[:, None], k), radius, power)).real)

    def _periodogram(self, images: Array) -> Array:
        along_x, along_y = _padded_waves(self.box, self._padded)
        half = (images.reshape(-1, self.box) @ real_view(along_x)).view(np.complex64)
        return _power(along_y.T @ half.reshape(len(images), self.box, along_x.shape[1]))

    @cached_property
    def _lags(self) -> Array:
        lag = np.fft.fftfreq(self._padded, self.box / self._padded)
        return np.hypot(lag[:, None], lag)

    def _radial(self, autocorrelation: Array) -> Array:
        """The Fourier transform of the tapered autocorrelation, averaged over directions."""
        near = self._lags < 1.5 * TAPER
        lags, which = np.unique(self._lags[near].round(9), return_inverse=True)
        sums = np.bincount(which, autocorrelation[near]) * np.exp(-((lags / TAPER) ** 4))
        angular = 2 * np.pi * self.frequencies
        parts = row_blocks(len(angular), len(lags))
        return np.concatenate([j0(np.outer(angular[part], lags)) @ sums for part in parts])


@lru_cache(maxsize=4)
def _padded_waves(box: int, padded: int) -> list[Array]:
    return [fft(np.eye(box), padded).astype(np.complex64) for fft in (np.fft.rfft, np.fft.fft)]


def _power(spectra: Array) -> Array:
    """Σ|spectrum|² over the first axis, in float64."""
    parts = real_view(spectra)
    squares = np.einsum("n...,n...->...", parts, parts).astype(float)
    return squares[..., ::2] + squares[..., 1::2]
