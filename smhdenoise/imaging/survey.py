"""A first look at a sample of the images: background, noise, and where the signal lies."""

import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.errors import InputError
from smhdenoise.imaging import background
from smhdenoise.imaging.background import PowerSums, Regions
from smhdenoise.imaging.screening import screen
from smhdenoise.particles import ImageSource
from smhdenoise.robust import typical
from smhdenoise.runtime import Runtime

#: Pixels read at a time, which keeps the images of a task in the cache.
BLOCK_PIXELS = 1 << 19
#: The boxes tried in turn, until one holds all the signal.
BOXES = (63, 127, 255, 511)
#: The widest band that the data may choose, in cycles per box.
WIDEST_CHOSEN = 56
#: Signal weaker than this share of the noise, in the middle of the box, cannot be recovered.
FAINTEST = 0.02
#: The noise is never taken to be weaker than this share of the strongest power in the images.
NOISE_FLOOR = 1e-6


@dataclass(frozen=True)
class Survey:
    """What the sample showed. Frequencies are in cycles per box, lengths in shares of the box.

    count : the images that were used.
    level : the grey level of the background, or None if each image has its own.
    variance : of the pixels in the corners, in grey levels squared.
    noise : (len(regions.frequencies),) its power at each; white noise gives its variance.
    excess : (n_rings,) the power in the middle of the box over that of the noise, minus 1.
    radius : of the disc that holds the particles, wherever they were picked.
    noiseless : whether the corners hold next to no noise at high frequencies.
    """

    count: int
    level: float | None
    variance: float
    regions: Regions
    noise: Array
    excess: Array
    radius: float
    noiseless: bool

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
    return max(BLOCK_PIXELS // box**2, 1)


def survey(images: ImageSource, limit: float | None, runtime: Runtime) -> Survey:
    """Survey a sample. `limit` is the band to be used, in cycles per box, if already known."""
    first = images.take(slice(0, max(block_rows(images.box), 16))).read()
    first = first[screen(first) == 0]
    levels = first.reshape(len(first), images.box**2) @ background.corner_weights(images.box)
    guess = float(np.median(levels)) if len(first) else 0.0
    for size in BOXES:
        box = min(size, images.box) if images.box > size + 1 else images.box
        whole = box == images.box or size == BOXES[-1]
        if whole or limit is None or limit < box / 2 - 3:
            found = _measure(images, box, guess, runtime)
            if whole or (limit or min(found.limit(), WIDEST_CHOSEN)) < box / 2 - 3:
                break
    return found


def _measure(images: ImageSource, box: int, level: float | None, runtime: Runtime) -> Survey:
    regions = Regions(box)
    size = max(8 * block_rows(images.box), 32)
    tasks = (images.take(rows) for rows in blocks(len(images), size))
    results = list(runtime.map(_block_sums, tasks, (regions, level)))
    sums = reduce(operator.add, (sums for sums, _ in results))
    levels, variances = np.concatenate([corners for _, corners in results]).T
    if not sums.count:
        raise InputError(
            "No image can be used: each is constant, or holds NaN, Inf or a hot pixel. "
            "Check the stack in a viewer, and extract the particles again."
        )
    noise, middle = regions.noise(sums), regions.middle(sums)
    if level is not None and noise.max() > 0:
        # What noise alone would do to the mean of the corners; either excess spoils the spectrum.
        expected = max(noise[0], np.median(noise), 0) / (background.radii(images.box) > 0.5).sum()
        if levels.var() > 2 * expected:
            return _measure(images, box, None, runtime)
        if (levels.mean() - level) ** 2 > 0.1 * expected + 1e-12 * level**2:
            return _measure(images, box, float(levels.mean()), runtime)
        level = float(levels.mean())
    floor = NOISE_FLOOR * middle.max()
    noiseless = bool(np.median(noise[len(noise) * 3 // 4 :]) < max(10 * floor, 1e-3 * noise.max()))
    _refuse_masked(noise, middle, floor)
    noise = np.maximum(noise, max(floor, 0.01 * noise.max()))
    rings = np.arange(len(middle))
    if np.all(
        np.abs(noise[: 4 * len(rings) : 4] / noise.mean() - 1) < 3 * _error(rings, sums.count)
    ):
        noise = np.full_like(noise, np.average(noise, weights=regions.frequencies))
    excess = middle / np.interp(rings, regions.frequencies, noise) - 1
    variance = max(float(variances.mean()), floor)
    radius = _radius(sums)
    return Survey(sums.count, level, variance, regions, noise, excess, radius, noiseless)


def _block_sums(
    shared: tuple[Regions, float | None], source: ImageSource
) -> tuple[PowerSums, Array]:
    """The sums of the ordinary images of a block, and their (n, 2) corner means and variances."""
    regions, level = shared
    weights = background.corner_weights(source.box)
    small, corners = [], []
    for rows in blocks(len(source), block_rows(source.box)):
        images = source.take(rows).read()
        sound = screen(images) == 0
        own = images.reshape(len(images), -1) @ weights
        images -= own[:, None, None] if level is None else np.float32(level)
        small.append(background.shrink(images, regions.box)[sound])
        variance = images.reshape(len(images), -1) ** 2 @ weights
        corners.append(np.column_stack([own, variance])[sound])
    stack, own = np.concatenate(small), np.concatenate(corners).astype(float)
    if len(stack):
        power = stack.reshape(len(stack), -1) ** 2
        ordinary = typical(power @ regions.corners.ravel(), 4) & typical(power.sum(axis=1), 5)
        stack, own = stack[ordinary], own[ordinary]
    parts = blocks(len(stack), 32) or [slice(0, 0)]
    return reduce(operator.add, (regions.sums(stack[rows]) for rows in parts)), own


def _error(rings: Array, count: int) -> Array:
    """The relative standard error of a smoothed power at these frequencies, from so many images."""
    return np.sqrt(0.7 / (count * (rings + 2)))


def _refuse_masked(noise: Array, middle: Array, floor: float) -> None:
    """Refuse images that are noisy in the middle and not in the corners."""
    fine = np.median(middle[len(middle) * 3 // 4 :])
    if fine > 1000 * floor and fine > 4 * np.median(noise[len(noise) * 3 // 4 :]):
        raise InputError(
            "The images are masked: their corners hold far less noise than their middle, and the "
            "noise is measured in the corners. Give the particles as they were extracted, "
            "without a mask."
        )


def _radius(sums: PowerSums) -> float:
    """A generous radius for the region whose coarse power differs from that of the corners."""
    distance = background.radii(background.COARSE_BOX)
    ring = np.rint(distance * background.COARSE_BOX).astype(int).ravel()
    profile = np.bincount(ring, sums.coarse.ravel()) / np.bincount(ring)
    excess = profile[: background.COARSE_BOX // 2 + 1] - sums.coarse[distance > 0.5].mean()
    above = np.flatnonzero(excess > 0.02 * excess.max())
    if not len(above):
        return 0.5
    return float(np.clip(1.2 * (above.max() + 1) / background.COARSE_BOX, 0.2, 0.5))
