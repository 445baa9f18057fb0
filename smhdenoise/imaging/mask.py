"""Whether images were masked, as told by where their finest noise ends."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.background import radii

#: Images are masked if their corners have less than this share of the middle's fine noise.
MASKED = 0.25
#: The mask starts where that noise falls below this share.
FADED = 0.8
#: Noise is as strong at this share of the mask's radius as anywhere within. The detail of a clean
#: particle fades long before its end.
EVEN = 0.5
#: And its finest detail has at least this share of the variance there.
NOISY = 0.15


def mask_radius(images: Array) -> float | None:
    """Up to which (n, box, box) images are whole, as a share of the box; None without a mask."""
    box = images.shape[-1]
    power = (np.diff(np.diff(images, axis=1), axis=2) ** 2).mean(axis=0)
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
    within = images[:, radii(box) * box <= whole]
    if usual / 4 < NOISY * within.var():
        return None
    return min(whole / box, 0.5)
