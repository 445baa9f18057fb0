"""What the images show by distance from their centre: the particle, and what lies round it."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.background import COARSE_BOX, PowerSums, Regions, by_ring
from smhdenoise.validation.significance import GROSS

#: Neighbours are looked for beyond this many times the radius of the mean image's trough, where
#: the particle's own halo has ended.
BEYOND = 1.35
#: They show in that the variance or the mean rises again there, by this share of its range,
RISE = 0.08
#: and by so many standard errors more. That is above the usual 3, as the best of many rings counts.
ERRORS = 4.0
#: Among neighbours, a particle's disc is at most this many times as wide as the trough.
DISC = 1.25
#: And no shift is longer than this share of the disc, or it would find one of them.
CROWDED_SHIFT = 0.6
#: Without neighbours none is longer than this share of the box. Picks may be off by 15 %, and a
#: template's own centre is not quite the particle's.
WIDEST_SHIFT = 0.2
#: The narrowest disc, as a share of the box.
NARROWEST = 0.1


@dataclass(frozen=True)
class Surroundings:
    """radius : of the disc that holds the picked particles and no others, as a share of the box.
    trough : the radius at which the mean image is lowest, if there are others; or else 0.
    """

    radius: float
    trough: float = 0.0

    @property
    def crowded(self) -> bool:
        return self.trough > 0


def widest_shift(radius: float, crowded: bool) -> float:
    """The longest shift that the data may choose, for a disc of this radius."""
    return min(WIDEST_SHIFT, CROWDED_SHIFT * radius) if crowded else WIDEST_SHIFT


def surroundings(sums: PowerSums, regions: Regions, common: Array | None) -> Surroundings:
    """Neighbours cannot overlap the picked particle, so round it the mean image has a trough.

    common : (len(regions.coarse),) the root mean square CTF, if it is known. It is divided out,
        since its dark fringe is a trough too.
    """
    band, count = regions.coarse, sums.count
    rings = int((regions.mask or 0.65) * COARSE_BOX) + 1
    spectra = np.array([sums.mean, sums.alternating]) / count
    plain = band.images(spectra[:1], COARSE_BOX)[0]
    variance = by_ring(sums.coarse / count - plain**2)[:rings]
    sharp = spectra / (1 if common is None else np.maximum(common, 0.05)) * (band.radius > 0)
    mean, chance = (by_ring(image)[:rings] for image in band.images(sharp, COARSE_BOX))
    inside = int((regions.mask or 0.5) * COARSE_BOX)
    mean -= mean[inside - 2 :].mean()
    peak = int(np.abs(mean[: int(0.7 * inside)]).argmax())
    mean *= np.sign(mean[peak])
    trough = _first_trough(mean, peak, inside)
    beyond = min(round(BEYOND * trough), rings - 2)

    # The coarse images have about one independent value for every five pixels of a ring.
    error = variance.min() * np.sqrt(2 / (count * max(trough, 2)))
    outer = variance[beyond : rings - 1 - (rings - 1 - inside) // 2 or None]
    gap = variance[peak : beyond + 1].min()
    rises = len(outer) and outer.max() - gap > RISE * np.ptp(variance) + ERRORS * error
    if common is not None:
        # The mean is the surer sign. Its error is itself uncertain, being that of one sample.
        least = max(RISE / 2 * np.ptp(mean), GROSS * chance[trough:].std())
        rises = rises or mean[beyond:].max() - mean[beyond] > least
    if rises and mean[peak] - mean[trough] > ERRORS * chance.std():
        radius = np.clip(DISC * trough / COARSE_BOX, NARROWEST, regions.mask or 0.5)
        return Surroundings(float(radius), float(min(trough / COARSE_BOX, radius)))
    return Surroundings(_radius_alone(sums, regions))


def _first_trough(mean: Array, peak: int, end: int) -> int:
    """The first minimum beyond the peak that is nearly as deep as the deepest."""
    ahead = mean[peak : end + 1]
    deep = ahead <= ahead.min() + 0.15 * np.ptp(ahead)
    return peak + int(np.argmax(deep & np.append(np.diff(ahead) >= 0, True)))


def _radius_alone(sums: PowerSums, regions: Regions) -> float:
    """A generous radius for the region whose coarse power differs from that of the corners."""
    widest, corners = regions.mask or 0.5, regions.outside(COARSE_BOX)
    excess = by_ring(sums.coarse)[: int(widest * COARSE_BOX) + 1] - sums.coarse[corners].mean()
    above = np.flatnonzero(excess > 0.02 * excess.max())
    if not len(above):
        return widest
    return float(np.clip(1.2 * (above.max() + 1) / COARSE_BOX, 0.2, widest))
