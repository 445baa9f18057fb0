"""The raw images as a stage file keeps them: whitened spectra in 16 bits, read in blocks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smhdenoise.arrays import Array, real_view
from smhdenoise.imaging.band import band_of
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.kernels.spectra import widen
from smhdenoise.observations.observed import Observations


def packed(spectra: Array) -> Array:
    """(n, p) whitened spectra as (n, 2p) float16, whose rounding is 66 dB below each value."""
    largest = np.finfo(np.float16).max  # the noise's deviation is 1, so only a fault reaches it
    return np.clip(real_view(spectra), -largest, largest).astype(np.float16)


def unpacked(spectra: Array) -> Array:
    """The inverse of `packed`, several times as fast as NumPy's conversion."""
    out = np.empty(spectra.shape, np.int32)
    widen(spectra.astype(np.float16, copy=False).view(np.int16).ravel(), out.ravel())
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
        """Frequency 0 holds the background's level, and is left out."""
        spectra = unpacked(self.read())
        gains = None if self.ctf is None else transfer.gains(self.ctf, spectra.shape[1])
        images = Observations.of(spectra, gains)
        images.data[:, 0] = images.gains[:, 0] = 0
        return images
