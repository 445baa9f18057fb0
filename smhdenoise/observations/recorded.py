"""The raw images as a stage file keeps them: whitened spectra in 16 bits, read in blocks.

The frequencies beyond those that are worked on are nearly all noise, and are kept in 8 bits.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smhdenoise.arrays import Array, complex_view, real_view
from smhdenoise.imaging.band import band_of
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.kernels.spectra import round_to_bytes, widen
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


def packed_roughly(spectra: Array) -> Array:
    """(n, p) whitened spectra as (n, 1 + 2p) int8: an exponent e, and then each part in units of
    2^(e/8). In a row of noise the rounding is 38 dB below that noise."""
    parts, out = real_view(spectra), np.empty((len(spectra), 1 + 2 * spectra.shape[1]), np.int8)
    largest = np.maximum(parts.max(axis=1), -parts.min(axis=1)) + 1e-30
    out[:, 0] = np.ceil(8 * np.log2(largest / 127)).clip(-127, 127)
    round_to_bytes(parts, _units(out)[:, 0], out)
    return out


def _units(rough: Array) -> Array:
    return np.exp2(rough[:, :1] / np.float32(8))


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
        return _observed(unpacked(self.read()), self.ctf, transfer)


@dataclass(frozen=True)
class Unbinned:
    """n images up to a higher frequency.

    coarse : in the band that is worked on. fine : the rest, `packed_roughly`.
    """

    coarse: Recorded
    fine: Recorded

    def take(self, rows: Array, limit: float) -> "Unbinned":
        """These ascending rows up to a frequency beyond the coarse band, unread."""
        coarse, fine = (one.take(rows, limit) for one in (self.coarse, self.fine))
        width = 1 + 2 * len(band_of(limit)) - coarse.spectra.shape[1]
        return Unbinned(coarse, replace(fine, width=width))

    def observations(self, transfer: Transfer) -> Observations:
        rough = self.fine.read()
        parts = unpacked(self.coarse.read()), complex_view(rough[:, 1:] * _units(rough))
        return _observed(np.hstack(parts), self.coarse.ctf, transfer)


def _observed(spectra: Array, ctf: Array | None, transfer: Transfer) -> Observations:
    """Frequency 0 holds the background's level, and is left out."""
    images = Observations.of(
        spectra, None if ctf is None else transfer.gains(ctf, spectra.shape[1])
    )
    images.data[:, 0] = images.gains[:, 0] = 0
    return images
