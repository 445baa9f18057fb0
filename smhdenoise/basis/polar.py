"""Steerable bases for samples on circles: periodic signals, and images on a polar grid."""

import numpy as np
from numpy.typing import ArrayLike

from smhdenoise import checks
from smhdenoise.arrays import Array
from smhdenoise.errors import InputError


class PeriodicBasis:
    """The Fourier series of real signals sampled at θ = 2πq/length.

    Only m ≥ 0 is kept, scaled so that distances between coefficients equal those between
    signals. Multiplying by exp(imφ) gives s(θ + φ), and conjugating gives s(−θ).

    max_frequency : the last m kept. By default all are, and the round trip is exact.
    """

    def __init__(self, length: int, *, max_frequency: int | None = None) -> None:
        self._length = checks.whole("length", length, 1)
        last = self._length // 2
        if max_frequency is not None:
            last = checks.whole("max_frequency", max_frequency, 0, last)
        #: (d,) the angular frequency of each coefficient.
        self.m: Array = np.arange(last + 1)
        self._scale = np.where(2 * self.m % self._length == 0, 1, np.sqrt(2))

    def expand(self, signals: ArrayLike) -> Array:
        """Real (..., length) as complex (..., d)."""
        signals = _shaped("signals", signals, (self._length,))
        if np.iscomplexobj(signals):
            raise InputError("The samples must be real, since only m ≥ 0 is kept.")
        modes = np.fft.rfft(signals, norm="ortho")[..., : len(self.m)]
        return modes * self._scale.astype(signals.dtype)

    def synthesize(self, x: ArrayLike) -> Array:
        """Complex (..., d) as real (..., length)."""
        x = _shaped("x", x, self.m.shape)
        return np.fft.irfft(x / self._scale.astype(x.real.dtype), self._length, norm="ortho")


class PolarBasis:
    """A `PeriodicBasis` on each ring of images sampled as (n_radii, n_angles): eq. (7).

    weights : (n_radii,) what a squared difference on each ring counts in a distance, such as the
        area of its cells. By default 1, which keeps white noise on the samples white.
    max_frequency : the last m kept. By default all are, and the round trip is exact.
    """

    def __init__(
        self,
        n_radii: int,
        n_angles: int,
        *,
        weights: ArrayLike | None = None,
        max_frequency: int | None = None,
    ) -> None:
        self._shape = (checks.whole("n_radii", n_radii, 1), checks.whole("n_angles", n_angles, 1))
        self._ring = PeriodicBasis(n_angles, max_frequency=max_frequency)
        weights = np.ones(n_radii) if weights is None else checks.positives("weights", weights)
        if len(weights) != n_radii:
            raise InputError(f"There are {n_radii} rings but {len(weights)} weights.")
        #: (d,) the angular frequency of each coefficient. Within one, rings keep their order.
        self.m: Array = np.repeat(self._ring.m, n_radii)
        self._scale = np.tile(np.sqrt(weights), len(self._ring.m))

    def expand(self, images: ArrayLike) -> Array:
        """Real (..., n_radii, n_angles) as complex (..., d)."""
        rings = self._ring.expand(_shaped("images", images, self._shape))
        x = rings.swapaxes(-1, -2).reshape(*rings.shape[:-2], len(self.m))
        return x * self._scale.astype(x.real.dtype)

    def synthesize(self, x: ArrayLike) -> Array:
        """Complex (..., d) as real (..., n_radii, n_angles)."""
        x = _shaped("x", x, self.m.shape)
        x = x / self._scale.astype(x.real.dtype)
        rings = x.reshape(*x.shape[:-1], len(self._ring.m), self._shape[0])
        return self._ring.synthesize(rings.swapaxes(-1, -2))


def _shaped(name: str, values: ArrayLike, last_axes: tuple[int, ...]) -> Array:
    array = checks.numbers(name, values)
    if array.shape[-len(last_axes) :] != last_axes:
        raise InputError(f"The shape of {name} must end in {last_axes}, but it is {array.shape}.")
    return array
