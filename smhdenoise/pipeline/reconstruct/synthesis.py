"""From the coefficients of a range of rows to its images, on a thread or on a worker."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.graph.kernel import phases
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.survey import block_rows
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.pipeline.pca import SteerablePCA


@dataclass(frozen=True)
class Filtered:
    """The k images of one set among a range of rows, as the filter left them.

    set : its place in `Synthesis.pcas`. place : (k,) where the images go in the range.
    coefficients : (k, d). presence, angle, level : (k,). shift : (k, 2) as a share of the box.
    ctf : (k,) records, if the CTF is to be put back.
    """

    set: int
    place: Array
    coefficients: Array
    presence: Array
    shift: Array
    angle: Array
    level: Array
    ctf: Array | None


@dataclass(frozen=True)
class Synthesis:
    """Makes images of `box` pixels, where the input had `original`, with the same grey levels."""

    pcas: list[SteerablePCA]
    original: int
    box: int
    align: bool = False
    invert: bool = False

    def images(self, parts: list[Filtered]) -> Iterator[tuple[int, Array]]:
        """The images of a range of rows, a few at a time, each with its offset in the range."""
        spectra = [self._spectra(part) for part in parts]
        for rows in blocks(sum(len(part.place) for part in parts), block_rows(self.box)):
            images = np.empty((rows.stop - rows.start, self.box, self.box), np.float32)
            # Set by set, so that not even the rounding of one half depends on the other.
            for part, (band, own) in zip(parts, spectra, strict=True):
                inside = slice(*np.searchsorted(part.place, [rows.start, rows.stop]))
                made = band.images(own[inside], self.box)
                if len(made) == len(images):
                    images = made
                else:
                    images[part.place[inside] - rows.start] = made
            yield rows.start, images

    def _spectra(self, part: Filtered) -> tuple[Band, Array]:
        pca, x = self.pcas[part.set], part.coefficients
        if self.align:
            x = x * phases(-part.angle, pca.basis.m)
        u = (pca.basis.synthesize(x) + pca.mean) * part.presence[:, None]
        if not self.align and part.shift.any():
            u *= pca.basis.band.ramps(part.shift)
        transfer = shrunk(pca.transfer, self.box, self.original)
        restored = transfer.restore(u[:, : len(transfer.band)], part.ctf)
        restored[:, 0] += part.level * self.box
        return transfer.band, -restored if self.invert else restored


def shrunk(transfer: Transfer, box: int, original: int) -> Transfer:
    """The transfer that restores `original` pixels as `box` pixels, with the same grey levels."""
    if box == original:
        return transfer
    band = Band(min(Band.widest(box), transfer.band.limit))
    noise = transfer.noise[: len(band)] * (box / original) ** 2
    return replace(transfer, band=band, noise=noise, common=transfer.common[: len(band)])
