"""From images to spectra with white noise and one common transfer function, and back.

An image's spectrum is CTF·x + noise. With ρ the root mean square of the CTFs, the signal that is
denoised is u = ρ·x / √(noise power). An image then holds g·u plus unit noise, where its gain
g = CTF/ρ has a mean square of 1. Multiplying by g once more gives b = g²·u + g·noise, which holds
all that the image says about u, and whose mean over the defoci is u.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from smhdenoise.arrays import Array, row_blocks
from smhdenoise.caching import cached_property
from smhdenoise.imaging import ctf as ctf_model
from smhdenoise.imaging.band import Band, band_of
from smhdenoise.imaging.coloring import KNOTS, hats
from smhdenoise.kernels.lanes import padded, workspace
from smhdenoise.kernels.optics import damped_sines
from smhdenoise.kernels.spectra import scaled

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
        return self._ctfs_times(1.0, ctf, count)

    def gains(self, ctf: Array, count: int | None = None) -> Array:
        """(n, len(band)) float32: each image's g, or its first `count` values."""
        return self._ctfs_times(1 / self.common[:count], ctf, count, _without_ice(ctf))

    def _ctfs_times(
        self, factor: Array | float, ctf: Array, count: int | None, colors: Array | None = None
    ) -> Array:
        """`ctfs` times a factor at each frequency, and times the filters of (n, knots) colours."""
        n, count = len(ctf), len(self.band.ky[:count])
        terms, exponent_terms = _terms(self.band.limit, self.field, ctf_model.even_count(ctf))
        exponents = ctf["bfactor"][:, None] / -4
        if colors is not None:
            exponents = np.hstack([exponents, colors])
        elif not exponents.any():
            exponents = exponents[:, :0]
        factors, row = workspace(2, padded(count))
        factors[:count], out = factor, np.empty((n, count), np.float32)
        phases = ctf_model.particle_terms(ctf) / (2 * np.pi)
        assert phases.shape[1] == len(terms) and exponents.shape[1] <= len(exponent_terms)
        parts = phases, terms, exponents, exponent_terms, ctf["scale"], factors
        damped_sines(*parts, int(self.phase_flipped), out, row)
        return out

    def whiten(self, spectra: Array, ctf: Array | None) -> Array:
        """b for (n, len(band)) spectra with (n,) CTF records, in standard deviations of noise."""
        factor = (self.noise**-0.5).astype(np.float32)
        if ctf is None:
            return scaled(spectra, factor)
        gains = self._ctfs_times(factor / self.common, ctf, None, _without_ice(ctf))
        gains[ctf["premultiplied"] > 0] = factor / self.common
        return scaled(spectra, gains)

    def narrowed(self, limit: float) -> "Transfer":
        """The same up to a lower frequency."""
        band = band_of(min(limit, self.band.limit))
        return replace(
            self, band=band, noise=self.noise[: len(band)], common=self.common[: len(band)]
        )

    @cached_property
    def whitening(self) -> Array:
        """(len(band),): the factors to u from a volume's slice, which lacks the band's `fold`."""
        return (self.band.fold * self.common / np.sqrt(self.noise)).astype(np.float32)

    @cached_property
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
            return scaled(u, self.unwhitening)
        factor = self._ctfs_times(np.sqrt(self.noise) / self.common, ctf, None)
        twice = ctf["premultiplied"] > 0
        factor[twice] *= self.ctfs(ctf[twice])
        return scaled(u, factor)


def _without_ice(ctf: Array) -> Array | None:
    """The colours that took the ice out of the images of these records, if any did."""
    return -ctf["ice"] if "ice" in (ctf.dtype.names or ()) else None


@lru_cache(maxsize=32)
def _terms(limit: float, field: float, even: int) -> tuple[Array, Array]:
    """At a band's padded frequencies: the terms of the phase; and those of the logarithm of the
    envelope, which are s² for the B-factor and then those of a colour."""
    band = band_of(limit)
    phase = ctf_model.frequency_terms(band.ky / field, band.kx / field, even)
    both = workspace(len(phase) + 1 + len(KNOTS), padded(len(band)))
    both[:, : len(band)] = np.vstack([phase, phase[0], hats(band.radius)])
    return both[: len(phase)], both[len(phase) :]


def mean_square_ctf(ctf: Array, radius: Array, field: float) -> Array:
    """The mean CTF² over the particles and over directions, (p,).

    ctf : (n,) records. radius : (p,) in cycles per box. field : the side of the box in Å.
    """
    distinct, which = np.unique(radius / field, return_inverse=True)
    # One direction for each particle averages over both at the cost of one.
    turned = ctf[np.arange(max(len(ctf), 1024)) % len(ctf)]
    turned["defocus_angle"] += np.arange(len(turned)) * 180 * 0.618034
    count = 7 if ctf_model.has_even(ctf) else 1  # those terms do not turn with it
    total = np.zeros(len(distinct))
    for k, turn in enumerate(np.pi * np.arange(count) / count):
        own, sy, sx = turned[k::count], distinct * np.sin(turn), distinct * np.cos(turn)
        for part in row_blocks(len(distinct), len(own)):
            total[part] += (ctf_model.evaluate(own, sy[part], sx[part]) ** 2).sum(
                axis=0, dtype=float
            )
    return total[which] / len(turned)
