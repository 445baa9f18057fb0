"""Whitened spectra with their gains."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, inner
from smhdenoise.kernels.spectra import divide, scaled

#: At a zero of the CTF the image says nothing. Dividing by no less than this keeps it finite.
LEAST_GAIN = 1e-3


@dataclass(frozen=True)
class Observations:
    """n images as data = gains × signal + noise of variance 1 in each real and imaginary part.

    The signal is the u of `imaging.transfer`, unless `for_signal_of` says otherwise.
    data : (n, p) complex64 and gains : (n, p) float32, at the first p frequencies of a `Band`.
    """

    data: Array
    gains: Array

    @classmethod
    def of(cls, weighted: Array, gains: Array | None) -> "Observations":
        """From the b and the g of `imaging.transfer`. Without a CTF there is no g."""
        if gains is None:
            return cls(weighted, np.ones(weighted.shape, np.float32))
        assert weighted.shape == gains.shape
        found = cls(np.empty(gains.shape, np.complex64), np.empty(gains.shape, np.float32))
        divide(weighted, gains, LEAST_GAIN, found.data, found.gains)
        return found

    def __len__(self) -> int:
        return len(self.data)

    def take(self, rows: Array | slice = slice(None), count: int | None = None) -> "Observations":
        """These rows, at their first `count` frequencies."""
        if isinstance(rows, np.ndarray) and np.array_equal(rows, np.arange(len(self))):
            rows = slice(None)  # which copies nothing
        return Observations(self.data[rows, :count], self.gains[rows, :count])

    def weighted(self, count: int | None = None) -> Array:
        """(n, count) data × gains, whose product with a signal is its correlation with the data."""
        return scaled(self.data, self.gains, count)

    def for_signal_of(self, whitening: Array) -> "Observations":
        """The same images as those of a signal that must be multiplied by `whitening` to give u."""
        return Observations(self.data, self.gains * whitening[: self.gains.shape[1]])

    @property
    def energies(self) -> Array:
        """(n,) ‖data‖²."""
        return inner(self.data, self.data)
