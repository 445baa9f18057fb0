"""Hot pixels, which are mended, and images that are no measurements at all and must stay out of
every estimate."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.kernels import pixels
from smhdenoise.particles import CorrectedImages
from smhdenoise.validation.significance import SIGNIFICANCE

#: The meaning of each fault code; 0 is a sound image. Only older stage files have the last.
FAULTS = ("sound", "not finite", "constant", "hot pixel")
NOT_FINITE, CONSTANT = 1, 2

#: A lone pixel this many deviations from the rest of its image is hot.
HOT_DEVIATIONS = 12.0


def row_moments(rows: Array) -> Array:
    """(4, n) for (n, p) values: the least, the largest, the mean and the scatter about it."""
    out = np.empty((4, len(rows)))
    out[0], out[1] = rows.min(axis=1), rows.max(axis=1)
    pixels.mean_and_scatter(rows, out[2:])
    return out


def screen(images: Array) -> tuple[Array, Array]:
    """Mend the hot pixels of (n, box, box) float32 images, and set the faulty images to 0.

    Returns their (n,) uint8 fault codes, and the (n,) mask of those that were mended.
    """
    flat = images.reshape(len(images), -1)
    low, high, mean, scatter = row_moments(flat)
    faults = np.where(low == high, np.uint8(CONSTANT), np.uint8(0))
    with np.errstate(all="ignore"):
        peak = np.maximum(high - mean, mean - low)
        # Cheap, and errs toward suspicion where a large peak leaves float32 no digits.
        variance = 0.9 * (scatter - 1.001 * peak**2) / flat.shape[1]
        suspect = ~((peak**2 < HOT_DEVIATIONS**2 * variance) & np.isfinite(variance))
    mended = np.zeros(len(images), bool)
    for row in np.flatnonzero(suspect & (faults == 0)):
        if not np.isfinite(flat[row]).all():
            faults[row] = NOT_FINITE
        elif mend(images[row]):
            mended[row] = np.ptp(images[row]) > 0
            faults[row] = 0 if mended[row] else CONSTANT
    faults[np.isinf(low) | np.isinf(high)] = NOT_FINITE
    images[faults > 0] = 0
    return faults, mended


def mend(image: Array) -> bool:
    """Replace each pixel that is far out, and far above most pixels next to it, by the median of
    its surroundings. Returns whether there was one.

    In coarse pixels a speck looks the same, but spills into the next ones. Those are replaced too.
    """
    deviation = np.abs(image - np.median(image).astype(np.float64))
    usual = np.sqrt(np.mean(np.sort(deviation, axis=None)[:-16] ** 2))
    found = False
    for y, x in np.argwhere(deviation > HOT_DEVIATIONS * usual):
        near, around = (np.s_[max(y - r, 0) : y + r + 1, max(x - r, 0) : x + r + 1] for r in (1, 2))
        if np.median(deviation[near]) < deviation[y, x] / 3:
            image[near][deviation[near] > SIGNIFICANCE * usual] = np.median(image[around])
            found = True
    return found


@dataclass(frozen=True, eq=False)
class Mended(CorrectedImages):
    """An `ImageSource` without hot pixels. hot : (n,) mask of the images that have any."""

    hot: Array

    def take(self, rows: Array | slice) -> "Mended":
        return Mended(self.source.take(rows), self.hot[rows])

    def read(self) -> Array:
        images = self.source.read()
        for row in np.flatnonzero(self.hot):
            mend(images[row])
        return images
