"""Images on grey scales of their own, or on ramps, brought to one scale and a flat background of 0.

Each of these is measured in every image, beside a control that only noise and neighbours can move.
An image is corrected by its own measurement only where the control cannot explain it, so a stack
that is normalised already gets no noise from here.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.background import corner_weights, radii
from smhdenoise.kernels.pixels import level_and_measure
from smhdenoise.particles import CorrectedImages
from smhdenoise.robust import MEDIAN_TO_DEVIATION, location_and_spread
from smhdenoise.validation.significance import GROSS

#: The background is measured beyond this radius, as a share of the box.
OUTSKIRTS = 0.42
#: All images are corrected if they spread this many times as far as the control does. One alone is
#: if it is out by GROSS of the control's deviations.
WIDER = 1.8
#: Smaller differences of scale are left, as logarithms.
LEAST_SCALE = 0.05
#: The same for a premultiplied image, whose fine noise depends on its defocus.
LEAST_PREMULTIPLIED_SCALE = 0.6
#: Images whose finest detail has less than this share of their variance are low-passed or clean.
LEAST_FINE = 0.01

#: What is measured in an image, in its own grey levels.
#: corners, level : the mean outside the inscribed disc, and in the outskirts.
#: slopes, saddle : the factors of y, x and y·x there, each of unit mean square in the outskirts.
#: fine : the variance of the finest detail in the upper and in the lower half.
#: variance : of all pixels.
GRAY_DTYPE = np.dtype(
    [
        ("corners", "f8"),
        ("level", "f8"),
        ("slopes", "f4", 2),
        ("saddle", "f4"),
        ("fine", "f4", 2),
        ("variance", "f4"),
    ]
)


def measure(images: Array) -> Array:
    """(n,) records of `GRAY_DTYPE` for (n, box, box) images, which lose their `corners`."""
    n, box, _ = images.shape
    gray, sums = np.empty(n, GRAY_DTYPE), np.empty((n, 7), np.float32)
    # `@` would hold the interpreter's lock throughout, as it does for any result of few values.
    gray["corners"] = corners = np.dot(images.reshape(n, -1), corner_weights(box))
    level_and_measure(images, _patterns(box)[1].reshape(4, box, box), corners, sums)
    gray["level"], gray["slopes"], gray["saddle"] = (
        gray["corners"] + sums[:, 0],
        sums[:, 1:3],
        sums[:, 3],
    )
    gray["variance"], gray["fine"] = sums[:, 4] / box**2, sums[:, 5:] / (8 * (box // 4) ** 2)
    return gray


@lru_cache(maxsize=4)
def _patterns(box: int) -> tuple[Array, Array]:
    """(4, box²) the images 1, y, x and y·x; and the (4, box²) matrix of their fit."""
    y, x = (np.indices((box, box)) - (box - 1) / 2).reshape(2, -1)
    patterns, outside = np.array([np.ones(box**2), y, x, y * x]), radii(box).ravel() > OUTSKIRTS
    patterns /= np.sqrt((patterns[:, outside] ** 2).mean(axis=1, keepdims=True))
    return patterns.astype(np.float32), np.linalg.pinv(patterns * outside).T.astype("f4", order="C")


@dataclass(frozen=True)
class GrayScales:
    """Image i is level[i] + its ramp + scale[i] × (the normalised image).

    level, scale : (n,) float32. The usual scale is 1. slopes : (n, 2) as in `GRAY_DTYPE`.
    """

    level: Array
    scale: Array
    slopes: Array

    def __getitem__(self, rows: Array | slice) -> "GrayScales":
        return GrayScales(self.level[rows], self.scale[rows], self.slopes[rows])

    @classmethod
    def of(cls, gray: Array, sound: Array, premultiplied: Array, box: int) -> "GrayScales":
        """From (n,) records of `GRAY_DTYPE`, and masks of those that count and of those that were
        multiplied by their CTF."""
        found = cls(*(np.zeros((len(gray), *shape), np.float32) for shape in ((), (), (2,))))
        gray, premultiplied = gray[sound], premultiplied[sound]
        found.scale[:] = 1
        if not sound.any():
            return found
        found.scale[sound] = scale = _scales(gray, premultiplied, box)
        noise = np.sqrt(np.median(gray["variance"] / scale**2))
        # A few images cannot tell the control's spread. White noise gives the least it can be.
        white = np.sqrt(
            np.median(gray["fine"] / scale[:, None] ** 2) / (radii(box) > OUTSKIRTS).sum()
        )
        spread = max(location_and_spread(gray["saddle"] / scale)[1], white, 1e-3 * noise)
        control = scale * spread
        slopes = gray["slopes"] / control[:, None]
        own = _beyond(slopes.ravel()).reshape(-1, 2).any(axis=1, keepdims=True)
        found.slopes[sound] = gray["slopes"] * own
        found.level[sound] = _levels(gray, scale, control, premultiplied.any() * noise)
        found.level[~sound] = np.median(found.level[sound])
        return found


def is_noisy(gray: Array) -> bool:
    """Whether images with these records of `GRAY_DTYPE` have noise in their finest detail."""
    return len(gray) > 0 and bool(
        np.median(gray["fine"].mean(axis=1) / gray["variance"]) > LEAST_FINE
    )


def _usual(values: Array, control: Array | float) -> float:
    """The middle of the group in which the median lies."""
    middle = np.quantile(values, 0.5, method="lower")
    return float(np.median(values[np.abs(values - middle) <= GROSS * control]))


def _beyond(deviations: Array) -> Array:
    """Which values, in deviations of their control, the control does not explain."""
    size = np.abs(deviations)
    return (size > GROSS) | (MEDIAN_TO_DEVIATION * np.median(size) > WIDER + 4 / np.sqrt(len(size)))


def _scales(gray: Array, premultiplied: Array, box: int) -> Array:
    """From the finest detail, which holds least of any particle. The control is the difference
    between the halves of an image, and at least what white noise gives."""
    if not is_noisy(gray):
        return np.ones(len(gray))
    upper, lower = np.log(np.maximum(gray["fine"].T, 1e-6 * gray["variance"])) / 2
    size = np.log(np.maximum(gray["fine"].mean(axis=1), 1e-6 * gray["variance"])) / 2
    control = max(location_and_spread(upper - lower)[1] / 2, np.sqrt(2) / box)
    size -= _usual(size, control)
    own = _beyond(size / control)
    least = np.where(premultiplied, LEAST_PREMULTIPLIED_SCALE, LEAST_SCALE)
    return np.exp(_grouped(size, control) * (own & (np.abs(size) > least)))


def _grouped(values: Array, control: Array | float) -> Array:
    """Merged data sets each have one value, which all their images tell better than one does."""
    order, grouped = np.argsort(values), values.copy()
    control = np.broadcast_to(control, values.shape)
    gaps = np.diff(values[order]) > 2 * control[order[1:]]
    for rows in np.split(order, np.flatnonzero(gaps) + 1):
        if len(rows) > 1 and values[rows].std() < WIDER * control[rows].mean():
            grouped[rows] = np.median(values[rows])
    return grouped


def _levels(gray: Array, scale: Array, control: Array, halo: float) -> Array:
    """One level for all the images that allow it.

    halo : CTF² leaves the corners dark, which is signal. A level within half of this is taken as 0,
        and so is one that these images cannot tell from 0, which is what most stacks have.
    """
    own = _beyond((gray["level"] - _usual(gray["level"], control)) / control)
    # The outskirts tell an image's level more precisely, but hold some of the particle.
    fringe = scale * np.median((gray["level"] - gray["corners"]) / scale)
    common = np.average(gray["corners"], weights=~own / scale.astype(float) ** 2 + 1e-100)
    levels = _grouped(gray["level"] - fringe, control)
    chance = GROSS * np.median(control) / np.sqrt(len(gray))
    return np.where(own, levels, common * (abs(common) > max(halo / 2, chance)))


@dataclass(frozen=True, eq=False)
class Normalized(CorrectedImages):
    """An `ImageSource` of normalised images. Those outside the (n,) mask `sound` read as 0."""

    gray: GrayScales
    sound: Array

    def take(self, rows: Array | slice) -> "Normalized":
        return Normalized(self.source.take(rows), self.gray[rows], self.sound[rows])

    def read(self) -> Array:
        images, gray = self.source.read(), self.gray
        flat = images.reshape(len(images), -1)
        flat[~self.sound] = gray.level[~self.sound, None]
        if gray.level.any():
            flat -= gray.level[:, None]
        if gray.slopes.any():
            flat -= gray.slopes @ _patterns(self.box)[0][1:3]
        if (gray.scale != 1).any():
            flat /= gray.scale[:, None]
        return images
