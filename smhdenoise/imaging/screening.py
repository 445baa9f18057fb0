"""Images that are not measurements at all, and must stay out of every estimate."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.kernels import pixels

#: The meaning of each fault code; 0 is a sound image.
FAULTS = ("sound", "not finite", "constant", "hot pixel")
NOT_FINITE, CONSTANT, HOT_PIXEL = 1, 2, 3

#: A lone pixel this many deviations from the rest of its image is hot.
HOT_DEVIATIONS = 12.0


def row_moments(rows: Array) -> Array:
    """(4, n) for (n, p) values: the least, the largest, the mean and the scatter about it."""
    out = np.empty((4, len(rows)))
    out[0], out[1] = rows.min(axis=1), rows.max(axis=1)
    pixels.mean_and_scatter(rows, out[2:])
    return out


def screen(images: Array) -> Array:
    """The (n,) uint8 fault codes of (n, box, box) float32 images. Faulty ones are set to 0."""
    flat = images.reshape(len(images), -1)
    low, high, mean, scatter = row_moments(flat)
    faults = np.where(low == high, np.uint8(CONSTANT), np.uint8(0))
    with np.errstate(all="ignore"):
        peak = np.maximum(high - mean, mean - low)
        # Cheap, and errs toward suspicion where a large peak leaves float32 no digits.
        variance = 0.9 * (scatter - 1.001 * peak**2) / flat.shape[1]
        suspect = ~((peak**2 < HOT_DEVIATIONS**2 * variance) & np.isfinite(variance))
    if not suspect.any():
        return faults
    faults[suspect] = np.where(np.isfinite(flat[suspect]).all(axis=1), faults[suspect], NOT_FINITE)
    for row in np.flatnonzero(suspect & (faults == 0)):
        faults[row] = HOT_PIXEL * _has_hot_pixel(images[row].astype(np.float64))
    images[faults > 0] = 0
    return faults


def _has_hot_pixel(image: Array) -> bool:
    """Whether the most extreme pixel is far out, and far above most pixels next to it."""
    deviation = np.abs(image - np.median(image))
    y, x = np.unravel_index(deviation.argmax(), image.shape)
    peak = deviation[y, x]
    around = np.median(deviation[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2])
    usual = np.sqrt(np.mean(np.sort(deviation, axis=None)[:-16] ** 2))
    return bool(peak > HOT_DEVIATIONS * usual and around < peak / 3)
