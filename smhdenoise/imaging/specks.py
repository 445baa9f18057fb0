"""Specks: small grains and hot spots that are far denser than any part of the molecule.

Under Gaussian noise one of them outweighs a whole particle, so picks would align on their specks.
They are therefore fitted and subtracted before any estimator sees an image.

Two things tell specks from the molecule's own dense parts, such as a gold label. They are far
stronger than the densest spot of the usual pick. And they lie anywhere, where the molecule's parts
lie near the middle of the pick.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, blocks, real_view
from smhdenoise.caching import cached_property
from smhdenoise.imaging.background import radii
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.transfer import Optics
from smhdenoise.validation.significance import SIGNIFICANCE

#: Specks are looked for on a grid of this many points a side, with the frequencies that it holds.
GRID = 64
#: The images that are searched together. Each takes about 300 kB meanwhile.
IMAGES_AT_ONCE = 64
#: The Gaussians that are tried, by their standard deviations as shares of the box. The first is
#: also tried without the CTF, which a hot spot of the detector has not passed through.
WIDTHS = (0.01, 0.02, 0.04)
#: The most specks that are taken out of one image.
MOST_SPECKS = 8
#: The middle of a pick ends at this radius, as a share of the box.
MIDDLE = 0.35
#: As the largest of many Gaussian values, the square of a pick's densest spot follows Gumbel's law.
#: The law is fitted at these quantiles, which hold while a third of the picks have no speck.
QUANTILES = np.array([0.05, 0.3])
#: A set has specks if some strength is reached this many times as often as that law allows.
EXCESS = 8.0
#: Above a threshold, the share of spots that are no specks falls as this power of their strength.
THINNING = 8
#: At least this share of the picks must have specks. Fewer are left to the verdict on junk.
LEAST_SHARE = 0.02
#: A picker is drawn to specks, which can treble their rate in the middle. Peaks are the molecule's
#: own if their rate there is more than so many times that of the outskirts.
OWN_RATE = 4.0


@dataclass(frozen=True)
class SpeckModel:
    """weights : (len(band),) one over the images' mean power, which is the clutter round a speck.
    thresholds : the least strength of a bright speck and of a dark one; ∞ if there are none.
    """

    band: Band
    weights: Array
    thresholds: tuple[float, float] = (np.inf, np.inf)

    def specks(self, spectra: Array, transfer: Array) -> Array:
        """The sum of the specks in each of (n, len(band)) spectra, found the strongest first."""
        parts = blocks(len(spectra), IMAGES_AT_ONCE)
        return np.concatenate([self._specks(spectra[rows], transfer[rows]) for rows in parts])

    def _specks(self, spectra: Array, transfer: Array) -> Array:
        left, rows = spectra.copy(), np.arange(len(spectra))
        for _ in range(MOST_SPECKS):
            shapes = self._shapes(transfer[rows])
            maps = self._matched(left[rows], shapes).reshape(len(rows), -1)
            peaks = np.column_stack([maps.argmax(axis=1), maps.argmin(axis=1)])
            sizes = np.abs(np.take_along_axis(maps, peaks, 1)) / self.thresholds
            found = np.flatnonzero(sizes.max(axis=1) > 1)
            if not len(found):
                break
            rows, peaks = rows[found], peaks[found, sizes[found].argmax(axis=1)]
            shape, y, x = np.unravel_index(peaks, (shapes.shape[1], GRID, GRID))
            places = (np.column_stack([y, x]) - GRID // 2) / GRID
            # A spot that barely passes may as well be noise, and is taken out only in part.
            sure = 1 - sizes[found].max(axis=1, keepdims=True) ** -THINNING
            left[rows] -= sure * self._fitted(left[rows], shapes[found, shape], places)
        return spectra - left

    def densest_spots(self, spectra: Array, transfer: Array) -> Array:
        """(2, 2, n) the strength of each image's brightest and of its darkest spot: in its middle,
        and in its outskirts."""
        middle, found = radii(GRID) < MIDDLE, []
        for rows in blocks(len(spectra), IMAGES_AT_ONCE):
            maps = self._matched(spectra[rows], self._shapes(transfer[rows]))
            extremes = maps.max(axis=1), -maps.min(axis=1)
            found.append([[e[:, zone].max(axis=1) for zone in (middle, ~middle)] for e in extremes])
        return np.concatenate(found, axis=2)

    def _shapes(self, transfer: Array) -> Array:
        """(n, len(WIDTHS) + 1, len(band)) the spectra of specks at the centre of each image."""
        blobs = np.exp(-2 * (np.pi * np.outer(WIDTHS, self.band.radius)) ** 2).astype(np.float32)
        hot = np.broadcast_to(blobs[0], (len(transfer), 1, len(self.band)))
        return np.hstack([transfer[:, None] * blobs, hot])

    def _matched(self, spectra: Array, shapes: Array) -> Array:
        """(n, shapes, GRID, GRID) the match of each shape at each place, in standard deviations."""
        filters = shapes * self.weights
        filters *= GRID / np.sqrt(2 * np.vecdot(filters, shapes) + 1e-30)[..., None]
        matched = (spectra[:, None] * filters).reshape(-1, len(self.band))
        return self.band.images(matched, GRID).reshape(len(spectra), -1, GRID, GRID)

    def _fitted(self, spectra: Array, shapes: Array, places: Array) -> Array:
        """The least-squares fit of one speck in each image. Beside its shape it has that shape's
        first and second derivatives, which move it, resize it and make it oval."""
        parts = real_view((shapes * self.band.ramps(places))[:, None] * self._derivatives)
        weighted = parts * self.weights.repeat(2)
        normal = (weighted @ parts.swapaxes(1, 2)).astype(float)
        factors = np.linalg.solve(normal, weighted @ real_view(spectra)[..., None])
        return (factors.swapaxes(1, 2).astype(np.float32) @ parts)[:, 0].view(np.complex64)

    @cached_property
    def _derivatives(self) -> Array:
        y, x = self.band.motion / self.band.limit
        return np.array([np.ones_like(y), y, x, y * y, y * x, x * x], np.complex64)


def fit_specks(images: Array, optics: Optics) -> SpeckModel | None:
    """From a sample of (n, box, box) images. None if they have no specks."""
    n, band = len(images), Band(Band.widest(min(images.shape[-1], GRID)))
    spectra = faded_spectra(images, band)
    power = band.rings @ band.ring_means((np.abs(spectra) ** 2).mean(axis=0)) / 2
    weights = (band.radius > 0) / (power + 1e-6 * power.max() + 1e-30)
    model = SpeckModel(band, weights.astype(np.float32))
    spots = model.densest_spots(spectra, optics.transfer(band, n))
    bright, dark = (_threshold(*of_one_sign) for of_one_sign in spots)
    return replace(model, thresholds=(bright, dark)) if min(bright, dark) < np.inf else None


def _threshold(middle: Array, outskirts: Array) -> float:
    """The strength above which a spot is likelier a speck than not, or ∞.

    middle, outskirts : (n,) the densest spot there in each pick.
    """
    levels = np.linspace(np.median(middle), middle.max(), 100)
    slope, intercept = np.polyfit(
        np.log(-np.log(QUANTILES)), np.quantile(middle, QUANTILES) ** 2, 1
    )
    usual = len(middle) * np.exp((levels**2 - intercept) / min(slope, -1e-6))
    inside, outside = ((spots[:, None] > levels).sum(axis=0) for spots in (middle, outskirts))
    fewest = max(LEAST_SHARE * len(middle), SIGNIFICANCE**2)
    excessive = np.minimum(inside, outside) > np.maximum(EXCESS * usual, fewest)
    if not excessive.any():
        return np.inf
    first = excessive.argmax()
    if inside[first] > OWN_RATE * outside[first]:
        return np.inf
    return float(levels[np.argmax(inside > 2 * usual)])


def faded_spectra(images: Array, band: Band) -> Array:
    """The edges are faded, since the step between opposite ones would pass for a row of specks."""
    box = images.shape[-1]
    edge = np.minimum(np.arange(box), np.arange(box)[::-1]) + 0.5
    fade = np.sin(np.pi / 2 * np.minimum(edge / (2 * WIDTHS[-1] * box), 1)).astype(np.float32)
    return band.transform((images - images.mean(axis=(1, 2), keepdims=True)) * np.outer(fade, fade))
