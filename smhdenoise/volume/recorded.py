"""The raw images as the volume reads them: stored spectra, a block at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smhdenoise.arrays import Array, complex_view, real_view
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.volume.grid import band_of
from smhdenoise.volume.model import Observations

#: The largest number in 16 bits. The noise's deviation is 1, so no measured value comes near it.
LARGEST = 65_000


def packed(spectra: Array) -> Array:
    """(n, p) whitened spectra as (n, 2p) float16, whose rounding is 66 dB below each value."""
    return np.clip(real_view(spectra), -LARGEST, LARGEST).astype(np.float16)


@dataclass(frozen=True)
class Recorded:
    """n images.

    spectra : (n, 2p) the b of `imaging.transfer`, `packed`. It may lie on disk.
    ctf : (n,) records of `CTF_DTYPE`, or None.
    """

    spectra: Any
    ctf: Array | None

    def take(self, rows: Array | slice, limit: float) -> "Recorded":
        """Read these ascending rows up to a frequency."""
        if isinstance(rows, np.ndarray) and 4 * len(rows) > rows[-1] - rows[0]:
            spectra = self.spectra[rows[0] : rows[-1] + 1, : 2 * len(band_of(limit))][
                rows - rows[0]
            ]
        else:
            spectra = self.spectra[rows, : 2 * len(band_of(limit))]
        return Recorded(spectra, None if self.ctf is None else self.ctf[rows])

    def observations(self, transfer: Transfer) -> Observations:
        """The images, once read. Frequency 0 holds the background's level, and gets no gain."""
        data = complex_view(self.spectra.astype(np.float32))
        gain = common_gain(transfer)[: data.shape[1]]
        if self.ctf is None:
            return Observations(data * (gain > 0), np.tile(gain, (len(data), 1)))
        own = np.abs(transfer.gains(self.ctf, data.shape[1]))
        data *= (gain > 0) / np.maximum(own, 1e-3)
        return Observations(data, own * gain)


def common_gain(transfer: Transfer) -> Array:
    """(len(band),) the root mean square over the images of `Observations.gains`."""
    return transfer.whitening * (transfer.band.radius > 0)
