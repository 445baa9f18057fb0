"""How far from the centre the picked particle can reach, before there is a volume to say."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.background import radii
from smhdenoise.imaging.band import Band

#: The views are crowded if at BEYOND times the radius of the trough this share of their variance
#: is still to come, or their mean is still below the background by this share of its peak.
CROWDED, BEYOND = 0.2, 1.25
#: The widest radius: a volume must fit into the box.
WIDEST = 0.47


@dataclass(frozen=True)
class Extent:
    """A radius that holds the particle and none of its neighbours, and whether they set it."""

    radius: float
    crowded: bool = False


def particle_extent(spectra: Array, band: Band, disc: float, ctf_known: bool) -> Extent:
    """The extent that the views show.

    Neighbours cannot overlap the particle, so around it the mean image has a trough. They show in
    that much varies beyond that trough, or in that it is far wider than a particle's own halo,
    unless it is the fringe of an unknown CTF.
    spectra : (n, len(band)) of clean, centred views. disc : the radius of their basis.
    """
    box = 2 * band.box
    images, ring = band.images(spectra * band.fold, box), np.rint(radii(box) * box).astype(int)
    area = np.bincount(ring.ravel())[: box // 2]
    mean, variance = (
        np.bincount(ring.ravel(), v.ravel())[: box // 2] / area
        for v in (images.mean(axis=0), images.var(axis=0))
    )
    mean *= np.sign(mean[np.abs(mean[: max(round(0.6 * disc * box), 1)]).argmax()])
    trough = int(mean.argmax() + mean[mean.argmax() :].argmin())
    beyond = round(BEYOND * trough)
    hollow = ctf_known and mean[min(beyond, len(mean) - 1)] < -CROWDED * mean.max()
    # A disc that ends near the trough has found the gap between the particle and its neighbours.
    if disc * box <= beyond + 1:
        return Extent(min(disc, WIDEST))
    if not hollow and (area * variance)[beyond:].sum() <= CROWDED * (area @ variance):
        return Extent(min(disc, WIDEST))
    gap = int(variance[trough : beyond + 2].argmin())
    return Extent(
        min(max((trough + (gap if trough + gap <= beyond else 0)) / box, 0.1), disc, WIDEST), True
    )
