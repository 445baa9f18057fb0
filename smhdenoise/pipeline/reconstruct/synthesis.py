"""From the coefficients of a range of rows to its images, on a thread or on a worker."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.estimators.wiener import SteerablePCA
from smhdenoise.graph.kernel import phases
from smhdenoise.imaging import coloring
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.distortion import Distortions
from smhdenoise.imaging.survey import pass_rows
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.kernels.spectra import scaled
from smhdenoise.pipeline.listing import Listing
from smhdenoise.pipeline.volumes.blending import Explained, VolumeBlend, blended, turned


@dataclass(frozen=True)
class Filtered:
    """The k images of one set among a range of rows, as the filter left them.

    set : its place in `Synthesis.sets`. place : (k,) where the images go in the range.
    coefficients : (k, d). presence, angle : (k,). shift : (k, 2) as a share of the box.
    ctf : (k,) records, if the CTF is to be put back.
    explained : by each of the set's volumes.
    distortions : of the images, if they are to be put back.
    """

    set: int
    place: Array
    coefficients: Array
    presence: Array
    shift: Array
    angle: Array
    listing: Listing
    ctf: Array | None
    explained: list[Explained] = field(default_factory=list)
    distortions: Distortions | None = None


@dataclass(frozen=True)
class SetModel:
    """What all images of a set share. `transfer` has the band of the result."""

    pca: SteerablePCA
    transfer: Transfer
    blends: list[VolumeBlend] = field(default_factory=list)


@dataclass(frozen=True)
class Synthesis:
    """Makes images of `box` pixels, where the input had `original`, with the same grey levels."""

    sets: list[SetModel]
    original: int
    box: int
    align: bool = False
    invert: bool = False
    #: Whether odd aberrations are put back. The magnification always is, unless `align`.
    phases: bool = False

    def images(self, parts: list[Filtered]) -> Iterator[tuple[int, Array]]:
        """The images of a range of rows, a few at a time, each with its offset in the range."""
        spectra = [self._spectra(part) for part in parts]
        for rows in blocks(sum(len(part.place) for part in parts), pass_rows(self.box)):
            images = np.empty((rows.stop - rows.start, self.box, self.box), np.float32)
            # Set by set, so that not even the rounding of one half depends on the other.
            for part, (band, own) in zip(parts, spectra, strict=True):
                inside = slice(*np.searchsorted(part.place, [rows.start, rows.stop]))
                made = band.images(own[inside], self.box)
                if part.distortions:
                    side = self.sets[part.set].transfer.field
                    made = part.distortions[inside].redo(made, side, self.phases)
                if (level := part.listing.level[inside]).any():
                    made += (-level if self.invert else level)[:, None, None]
                if len(made) == len(images):
                    images = made
                else:
                    images[part.place[inside] - rows.start] = made
            yield rows.start, images

    def _spectra(self, part: Filtered) -> tuple[Band, Array]:
        model, x, explained = self.sets[part.set], part.coefficients, part.explained
        pca = model.pca
        if self.align:
            x = x * phases(-part.angle, pca.basis.m)
            explained = [
                replace(e, poses=turned(e.poses, part.shift, part.angle)) for e in explained
            ]
        u = pca.basis.synthesize(x) + pca.mean
        if not explained:
            u *= part.presence[:, None]
        if not self.align and part.shift.any():
            u *= pca.basis.band.ramps(part.shift)
        if explained:
            parts = list(zip(model.blends, explained, strict=True))
            u = blended(u, part.presence, parts, model.transfer, part.ctf is None)
        if not self.align and part.listing.offset.any():
            u *= model.transfer.band.ramps(part.listing.offset)
        transfer = shrunk(model.transfer, self.box, self.original)
        restored = transfer.restore(u[:, : len(transfer.band)], part.ctf)
        for blend, own in zip(model.blends, explained, strict=True):
            restored[:, 0] += own.trust * own.presence * (blend.offset * self.box / self.original)
        if (part.listing.scale != 1).any():
            restored *= part.listing.scale[:, None]
        if part.listing.color.any():
            restored = scaled(restored, coloring.factors(part.listing.color, transfer.band))
        return transfer.band, -restored if self.invert else restored


def shrunk(transfer: Transfer, box: int, original: int) -> Transfer:
    """The transfer that restores `original` pixels as `box` pixels, with the same grey levels."""
    if box == original:
        return transfer
    narrow = transfer.narrowed(Band.widest(box))
    return replace(narrow, noise=narrow.noise * (box / original) ** 2)
