"""The particles without the distortions of their optics groups."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.distortion import SAME_SIZE, Distortions
from smhdenoise.particles import CorrectedImages, Particles
from smhdenoise.pipeline.listing import Listing


@dataclass(frozen=True, eq=False)
class Straightened(CorrectedImages):
    """An `ImageSource`. field : the side of the box in Å."""

    distortions: Distortions
    field: float

    def take(self, rows: Array | slice) -> "Straightened":
        return Straightened(self.source.take(rows), self.distortions[rows], self.field)

    def read(self) -> Array:
        images = self.distortions.undo(self.source.read(), self.field)
        images /= self.distortions.zoom[:, None, None]  # so that all groups have the same noise
        return images


def at_pixel_size(particles: Particles, size: float | None) -> Particles:
    """The particles as if all had this pixel size in Å, and a magnification for what they have."""
    n, own = len(particles.images), particles.pixel_sizes
    distortions = particles.distortions
    if size and particles.pixel_size:
        factors = size / (np.full(n, particles.pixel_size) if own is None else own)
        if (differs := np.abs(factors - 1) > SAME_SIZE).any():
            distortions = (distortions or Distortions.none(n)).scaled(np.where(differs, factors, 1))
    return replace(particles, pixel_size=size, pixel_sizes=None, distortions=distortions)


def straightened(particles: Particles) -> Particles:
    if (distortions := particles.distortions) is None:
        return particles
    field = particles.images.box * (particles.pixel_size or 0.0)
    origins = None if particles.origins is None else distortions.straightened(particles.origins)
    images = Straightened(particles.images, distortions, field)
    return replace(particles, images=images, origins=origins, distortions=None)


def straightened_listing(listing: Listing, distortions: Distortions | None) -> Listing:
    """The grey scales and the offsets of the rows, for `Straightened` images."""
    if distortions is None:
        return listing
    own = distortions[listing.rows]
    offset = own.straightened(listing.offset).astype(np.float32)
    return replace(listing, offset=offset, scale=listing.scale * own.zoom)
