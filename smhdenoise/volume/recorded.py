"""The raw images as the volume reads them: stored spectra, a block at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smhdenoise.arrays import Array, real_view
from smhdenoise.compiled.spectra import widen
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.volume.grid import band_of
from smhdenoise.volume.model import Observations

#: The largest number in 16 bits. The noise's deviation is 1, so no measured value comes near it.
LARGEST = 65_000


def packed(spectra: Array) -> Array:
    """(n, p) whitened spectra as (n, 2p) float16, whose rounding is 66 dB below each value."""
    return np.clip(real_view(spectra), -LARGEST, LARGEST).astype(np.float16)


def widened(spectra: Array) -> Array:
    """The inverse of `packed`, several times as fast as NumPy's conversion."""
    out = np.empty(spectra.shape, np.int32)
    widen(spectra.astype(np.float16, copy=False).view(np.int16), out.size, out)
    return out.view(np.complex64)


@dataclass(frozen=True)
class Recorded:
    """n images.

    spectra : (..., 2p) the b of `imaging.transfer`, `packed`. It may be a `DiskArray`.
    ctf : (n,) records of `CTF_DTYPE`, or None.
    rows, width : which of the spectra are meant, and how many of their numbers; None is all.
    shared : whether the workers of a cluster can read the spectra themselves.
    """

    spectra: Any
    ctf: Array | None
    rows: Array | None = None
    width: int | None = None
    shared: bool = False

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        if self.shared:
            return Recorded, (self.spectra, self.ctf, self.rows, self.width, True)
        return Recorded, (self.read(), self.ctf)

    def take(self, rows: Array, limit: float) -> "Recorded":
        """These ascending rows up to a frequency, unread."""
        ctf, own = None if self.ctf is None else self.ctf[rows], self.rows
        width = 2 * len(band_of(limit))
        return replace(self, ctf=ctf, rows=rows if own is None else own[rows], width=width)

    def read(self) -> Array:
        """(n, width) float16."""
        return self.spectra[slice(None) if self.rows is None else self.rows, : self.width]

    def observations(self, transfer: Transfer) -> Observations:
        """Frequency 0 holds the background's level, and gets no gain."""
        data = widened(self.read())
        gain = common_gain(transfer)[: data.shape[1]]
        if self.ctf is None:
            return Observations(data * (gain > 0), np.tile(gain, (len(data), 1)))
        own = np.abs(transfer.gains(self.ctf, data.shape[1]))
        factors = np.maximum(own, 1e-3)
        data *= np.divide(np.sign(gain), factors, out=factors)
        return Observations(data, np.multiply(own, gain, out=own))


def relative_gains(images: Observations, transfer: Transfer) -> Array:
    """(n, len(band)) their gains for the u of `imaging.transfer`, and not for a slice."""
    return images.gains / np.maximum(common_gain(transfer), 1e-30)


def common_gain(transfer: Transfer) -> Array:
    """(len(band),) the root mean square over the images of `Observations.gains`."""
    return transfer.whitening * (transfer.band.radius > 0)
