"""Whether the picks show filaments, which run on through the edge of the box.

A filament crosses every ring round the centre at two opposite places, so the angular frequency 2
has the same phase in all rings, and about the same size. That of a long particle dies out.
"""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.background import radii
from smhdenoise.imaging.surroundings import ERRORS

#: An inner, a middle and an outer ring, as shares of the box.
RINGS = ((0.12, 0.24), (0.26, 0.38), (0.42, 0.5))
#: For its width, the outer ring of a filament has at least this share of the middle one's moment.
CONTINUED = 0.55


def are_filaments(images: Array) -> bool:
    """From (n, box, box) images. Both the density and the local variance must continue.

    One alone can do so round long particles that are off centre.
    """
    images = images - images.mean(axis=0)
    return all(_continues(values) for values in (images, images**2 - images.var(axis=0)))


def _continues(images: Array) -> bool:
    box = images.shape[-1]
    y, x = np.indices((box, box)) - box // 2
    radius, turn = radii(box), np.exp(2j * np.arctan2(y, x))
    weights = [turn * ((radius >= low) & (radius < high)) / (high - low) for low, high in RINGS]
    moments = np.tensordot(np.array(weights), images, ((1, 2), (1, 2)))
    size = np.abs(moments).max(axis=0)  # bounded, so that a few edges of carbon decide nothing
    inner, middle, outer = moments / np.maximum(size, np.median(size) + 1e-30)
    agreement = ((inner + middle) * outer.conj()).real
    far, near = ((inner * ring.conj()).real.mean() for ring in (outer, middle))
    errors = agreement.mean() / (agreement.std() + 1e-30) * np.sqrt(len(images))
    return bool(errors > ERRORS and far > CONTINUED * near)
