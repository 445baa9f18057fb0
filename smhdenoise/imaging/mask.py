"""Whether images were masked, as told by where their finest noise ends."""

import numpy as np

from smhdenoise.arrays import BLOCK_VALUES, row_blocks
from smhdenoise.imaging.background import radii
from smhdenoise.particles import ImageSource

#: Images are masked if their corners have less than this share of the middle's fine noise.
MASKED = 0.25
#: The mask starts where that noise falls below this share.
FADED = 0.8
#: Noise is as strong at this share of the mask's radius as anywhere within. The detail of a clean
#: particle fades long before its end.
EVEN = 0.5
#: And its finest detail has at least this share of the variance there.
NOISY = 0.15
#: The fewest images that are looked at.
FEWEST = 64


def mask_radius(images: ImageSource) -> float | None:
    """Up to which these images are whole, as a share of the box; None without a mask."""
    box, n = images.box, min(len(images), max(BLOCK_VALUES // images.box**2, FEWEST))
    power, moments = np.zeros((box - 1, box - 1)), np.zeros((2, box, box))
    for rows in row_blocks(n, box**2):
        some = images.take(rows).read()
        power += (np.diff(np.diff(some, axis=1), axis=2) ** 2).sum(axis=0) / n
        moments += np.array([some.sum(axis=0), (some**2).sum(axis=0)]) / n
    ring = np.rint(radii(2 * box)[1:-1:2, 1:-1:2] * box).astype(int).ravel()
    areas = np.bincount(ring)
    profile = np.bincount(ring, power.ravel()) / np.maximum(areas, 1)
    usual = np.median(profile[1 : max(box // 5, 2)])
    if not np.median(power.ravel()[ring > box / 2]) < MASKED * usual:
        return None
    whole = int(np.flatnonzero(profile >= FADED * usual).max())
    faded = int(np.flatnonzero(profile >= MASKED * usual).max())
    inside = profile[1 : max(whole, 2)]
    if whole < EVEN * faded or np.median(inside) < FADED * np.quantile(inside, 0.9):
        return None
    mean, square = moments[:, radii(box) * box <= whole].mean(axis=1)
    if usual / 4 < NOISY * (square - mean**2):
        return None
    return min(whole / box, 0.5)
