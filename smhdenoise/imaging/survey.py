"""A first look at a sample of the images: their noise, and where the signal lies."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from smhdenoise.arrays import BLOCK_VALUES, Array, blocks
from smhdenoise.imaging import background
from smhdenoise.imaging.background import PowerSums, Regions
from smhdenoise.imaging.mask import mask_radius
from smhdenoise.imaging.reduced import shrunk
from smhdenoise.imaging.surroundings import Surroundings, surroundings
from smhdenoise.particles import ImageSource
from smhdenoise.robust import typical
from smhdenoise.runtime import Runtime
from smhdenoise.validation.significance import SIGNIFICANCE

#: The odd boxes that are tried in turn, until one holds all the signal.
BOXES = 2 ** np.arange(6, 10) - 1
#: So many images give the noise at the frequencies beyond those boxes to about 1 %.
UNBINNED_IMAGES = 128
#: The widest band that the data may choose for single images, in cycles per box.
WIDEST_CHOSEN = 56
#: Signal weaker than this share of the noise, in the middle of the box, cannot be recovered.
FAINTEST = 0.02
#: In a roomy box, the signal is measured within this many times the radius of the particle's disc.
WINDOW = 1.4
#: The noise is never taken to be weaker than this share of the strongest power in the images.
NOISE_FLOOR = 1e-6


@dataclass(frozen=True)
class Survey:
    """What the sample showed. Frequencies are in cycles per box, lengths in shares of the box.

    count : the images that were used.
    variance : of the pixels in the corners, in grey levels squared.
    covered : the share of the images' frequencies that the survey's box holds.
    noise : (len(regions.frequencies),) its power at each; white noise gives its variance.
    middle : (n_rings,) the power where the particles are.
    noiseless : whether the corners hold next to no noise at high frequencies.
    """

    count: int
    variance: float
    covered: float
    regions: Regions
    noise: Array
    middle: Array
    surroundings: Surroundings
    noiseless: bool

    @property
    def excess(self) -> Array:
        """(n_rings,) the power in the middle over that of the noise, minus 1."""
        return self.middle / self.noise[: 4 * len(self.middle) : 4] - 1

    def scaled(self, share: Array) -> "Survey":
        """With this share of the noise at 0, 1, 2, ... cycles per box, and all of it beyond."""
        k = self.regions.frequencies
        noise = self.noise * np.interp(k, np.arange(len(share) + 1), [*share, 1])
        # Frequencies beyond the survey's box add to the variance, and they stay as they are.
        less = np.average(self.noise - noise, weights=k) * np.pi / 4 * self.covered
        return replace(
            self, noise=noise, variance=max(self.variance - float(less), self.variance / 4)
        )

    def limit(self, faintest: float = FAINTEST) -> float:
        """The frequency at which the signal falls for good below this share of the noise."""
        rings = np.arange(len(self.excess))
        last = 6
        for ring in rings[self.excess > np.maximum(faintest, 3.5 * _error(rings, self.count))]:
            if ring <= last + 10:  # a zero of the CTF is not the end
                last = max(last, int(ring))
        return last + 1.0


def block_rows(box: int) -> int:
    """How many images of this size to handle at once."""
    return max(BLOCK_VALUES // box**2, 1)


def pass_rows(box: int) -> int:
    """The same in a pass over all images. Each block holds the interpreter's lock for a moment,
    which would add up. A task has two such blocks."""
    return 4 * block_rows(box)


def survey(
    images: ImageSource,
    limit: float | None,
    common: Callable[[Array], Array] | None,
    runtime: Runtime,
) -> Survey:
    """Survey a sample of sound, normalised images.

    `limit` is the band to be used, in cycles per box, if already known. `common` gives the root
    mean square CTF at some frequencies.
    """
    mask = mask_radius(images)
    reach = 0.5
    for size in BOXES.tolist():
        box = min(size, images.box) if images.box > size + 1 else images.box
        whole = box == images.box or size == BOXES[-1]
        if whole or limit is None or limit < box / 2 - 3:
            found = _measure(images, Regions(box, mask, reach), common, runtime)
            if (closer := WINDOW * found.surroundings.radius) < 0.75 * found.regions.reach:
                found, reach = _measure(images, Regions(box, mask, closer), common, runtime), closer
            if whole or (limit or min(found.limit(), WIDEST_CHOSEN)) < box / 2 - 3:
                break
    return found


def unbinned(found: Survey, images: ImageSource, runtime: Runtime) -> Survey:
    """A survey with the noise up to the Nyquist frequency, from a few of the same images."""
    if found.regions.box == images.box:
        return found
    some = images.take(np.arange(0, len(images), -(-len(images) // UNBINNED_IMAGES)))
    return _measure(some, Regions(images.box, found.regions.mask), None, runtime)


def _measure(
    images: ImageSource, regions: Regions, common: Callable[[Array], Array] | None, runtime: Runtime
) -> Survey:
    size = max(8 * block_rows(images.box), min(32, 8 * block_rows(regions.box)))
    tasks = (images.take(rows) for rows in blocks(len(images), size))
    results = list(runtime.map(_block_sums, tasks, regions))
    sums = reduce(operator.add, (sums for sums, _ in results))
    variances = np.concatenate([corners for _, corners in results])
    noise, middle = regions.noise(sums), regions.middle(sums)
    floor = NOISE_FLOOR * middle.max()
    noiseless = bool(np.median(noise[len(noise) * 3 // 4 :]) < max(10 * floor, 1e-3 * noise.max()))
    noise = np.maximum(noise, max(floor, 0.01 * noise.max()))
    rings = np.arange(len(middle))
    departure = np.abs(noise[: 4 * len(rings) : 4] / noise.mean() - 1)
    if np.all(departure < SIGNIFICANCE * _error(rings, sums.count)):
        noise = np.full_like(noise, np.average(noise, weights=regions.frequencies))
    variance = max(float(variances.mean()), floor)
    around = surroundings(sums, regions, common(regions.coarse.radius) if common else None)
    if noiseless:  # the fringes of the CTF would pass for neighbours
        around = Surroundings(regions.mask or 0.5) if around.crowded else around
    covered = (regions.box / images.box) ** 2
    return Survey(sums.count, variance, covered, regions, noise, middle, around, noiseless)


def _block_sums(regions: Regions, source: ImageSource) -> tuple[PowerSums, Array]:
    """The sums of the ordinary images of a block, and the variances of the corners of the first
    few of them, which have pixels enough."""
    first, *others = blocks(len(source), block_rows(source.box))
    corners, images = regions.outside(source.box).ravel(), source.take(first).read()
    weights = (corners / corners.sum()).astype(np.float32)
    own = np.dot(images.reshape(len(images), -1) ** 2, weights).astype(float)
    small = [shrunk(source.take(rows), regions.box) for rows in others]
    stack = np.concatenate([background.shrink(images, regions.box), *small])
    power = stack.reshape(len(stack), -1) ** 2
    ordinary = typical(np.dot(power, regions.corners.ravel()), 4) & typical(power.sum(axis=1), 5)
    stack, own = stack[ordinary], own[ordinary[first]]
    parts = blocks(len(stack), min(32, block_rows(regions.box))) or [slice(0, 0)]
    return reduce(operator.add, (regions.sums(stack[rows]) for rows in parts)), own


def _error(rings: Array, count: int) -> Array:
    """The relative standard error of a smoothed power at these frequencies, from so many images."""
    return np.sqrt(0.7 / (count * (rings + 2)))
