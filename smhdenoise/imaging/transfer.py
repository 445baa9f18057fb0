"""From images to spectra with white noise and one common transfer function, and back.

An image's spectrum is CTF·x + noise. With ρ the root mean square of the CTFs, the signal that is
denoised is u = ρ·x / √(noise power). An image then holds g·u plus unit noise, where its gain
g = CTF/ρ has a mean square of 1. Multiplying by g once more gives b = g²·u + g·noise, which holds
all that the image says about u, and whose mean over the defoci is u.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging import ctf as ctf_model
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.coloring import factors

#: Where the common CTF is about this weak, dividing by it is damped.
DAMPING = 0.02


@dataclass(frozen=True)
class Optics:
    """What the metadata say that n images have passed through.

    ctf : (n,) records, or None. field, phase_flipped : as in `Transfer`.
    """

    ctf: Array | None
    field: float
    phase_flipped: bool

    def take(self, rows: Array | slice) -> "Optics":
        return replace(self, ctf=None if self.ctf is None else self.ctf[rows])

    def transfer(self, band: Band, n: int) -> Array:
        """(n, len(band)) float32: the factor on the specimen's spectrum in each image."""
        if self.ctf is None:
            return np.ones((n, len(band)), np.float32)
        values = ctf_model.evaluate(self.ctf, band.ky / self.field, band.kx / self.field)
        twice = self.ctf["premultiplied"][:, None] > 0
        return np.where(twice, values**2, np.abs(values) if self.phase_flipped else values)


@dataclass(frozen=True)
class Transfer:
    """What the microscope did to all images alike.

    noise : (len(band),) power of the noise as recorded, in grey levels squared.
    common : (len(band),) ρ; ones where no CTF is known.
    field : side of the box in Å; unused without a CTF.
    phase_flipped : whether the images that are not premultiplied carry |CTF|.
    """

    band: Band
    noise: Array
    common: Array
    field: float
    phase_flipped: bool

    def ctfs(self, ctf: Array, count: int | None = None) -> Array:
        """(n, len(band)): the CTFs as they stand in images that are not premultiplied."""
        ky, kx = self.band.ky[:count], self.band.kx[:count]
        values = ctf_model.evaluate(ctf, ky / self.field, kx / self.field)
        return np.abs(values, out=values) if self.phase_flipped else values

    def gains(self, ctf: Array, count: int | None = None) -> Array:
        """(n, len(band)) float32: each image's g, or its first `count` values."""
        values = self.ctfs(ctf, count)
        if "ice" in (ctf.dtype.names or ()):
            values *= factors(-ctf["ice"], self.band, count)
        return np.divide(values, self.common[:count].astype(np.float32), out=values)

    def whiten(self, spectra: Array, ctf: Array | None) -> Array:
        """b for (n, len(band)) spectra with (n,) CTF records, in standard deviations of noise."""
        factor = (self.noise**-0.5).astype(np.float32)
        if ctf is None:
            return spectra * factor
        gains = self.gains(ctf)
        gains[ctf["premultiplied"] > 0] = 1 / self.common
        return spectra * (gains * factor)

    def narrowed(self, limit: float) -> "Transfer":
        """The same up to a lower frequency."""
        band = Band(min(limit, self.band.limit))
        return replace(
            self, band=band, noise=self.noise[: len(band)], common=self.common[: len(band)]
        )

    @property
    def whitening(self) -> Array:
        """(len(band),): the factors to u from a volume's slice, which lacks the band's `fold`."""
        return (self.band.fold * self.common / np.sqrt(self.noise)).astype(np.float32)

    @property
    def seen_whitening(self) -> Array:
        """The same without frequency 0, where the background's level hides the particle."""
        return self.whitening * (self.band.radius > 0)

    @property
    def unwhitening(self) -> Array:
        """(len(band),): the factors from u to the spectrum without any CTF."""
        inverse = self.common * (1 + DAMPING**2) / (self.common**2 + DAMPING**2)
        return (np.sqrt(self.noise) * inverse).astype(np.float32)

    @property
    def damping(self) -> Array:
        """(len(band),): the share of a signal that is left by whitening and then `unwhitening`."""
        return (self.unwhitening * self.common / np.sqrt(self.noise)).astype(np.float32)

    def restore(self, u: Array, ctf: Array | None) -> Array:
        """(n, len(band)) spectra in the input's units, from u of that shape.

        ctf : (n,) records of the CTFs that are put back, or None for spectra without any.
        """
        if ctf is None:
            return u * self.unwhitening
        factor = self.ctfs(ctf) * (np.sqrt(self.noise) / self.common).astype(np.float32)
        twice = ctf["premultiplied"] > 0
        factor[twice] *= self.ctfs(ctf[twice])
        return u * factor


def mean_square_ctf(ctf: Array, radius: Array, field: float) -> Array:
    """The mean CTF² over the particles and over directions, (p,).

    ctf : (n,) records. radius : (p,) in cycles per box. field : the side of the box in Å.
    """
    distinct, which = np.unique(radius / field, return_inverse=True)
    # One direction for each particle averages over both at the cost of one.
    turned = ctf[np.arange(max(len(ctf), 1024)) % len(ctf)]
    turned["defocus_angle"] += np.arange(len(turned)) * 180 * 0.618034
    count = 7 if ctf_model.has_even(ctf) else 1  # those terms do not turn with it
    values = np.concatenate(
        [
            ctf_model.evaluate(turned[k::count], distinct * np.sin(turn), distinct * np.cos(turn))
            for k, turn in enumerate(np.pi * np.arange(count) / count)
        ]
    )
    return (values**2).mean(axis=0, dtype=float)[which]
