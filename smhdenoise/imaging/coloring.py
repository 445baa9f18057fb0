"""How the noise spectrum differs between optics groups and between micrographs.

Each image is filtered until its noise has the spectrum of the others. Its colour is the logarithm
of what that filter divides by, at a few knots of frequency. A colour has two parts:

- The camera's, which damps signal and noise alike. An estimate gets it back on the way out.
- The ice's, which adds to the noise alone. The filter weakens the signal by it, and so it joins the
  image's CTF.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # its modules load on first use

from smhdenoise.arrays import Array, blocks
from smhdenoise.imaging.background import radii
from smhdenoise.imaging.band import Band, band_of
from smhdenoise.imaging.mask import mask_radius
from smhdenoise.imaging.reduced import shrunk, spectra_of
from smhdenoise.imaging.survey import pass_rows
from smhdenoise.kernels.spectra import scaled
from smhdenoise.kernels.sums import Runs
from smhdenoise.particles import CorrectedImages, ImageSource
from smhdenoise.runtime import Runtime
from smhdenoise.validation.significance import SIGNIFICANCE

#: In cycles per box. A colour is linear between them, and constant beyond the last.
KNOTS = np.array([0, 4, 8, 16, 32, 64, 128])
#: Ice changes the noise's deviation by less than this factor. A micrograph that differs from its
#: optics group by more is from another camera.
THICKEST_ICE = 1.5
#: The most images that are measured of one micrograph, or of a group that names none.
MOST_MEASURED = 200
#: The noise is measured beyond this share of the way to the edge of the box, or of its mask.
OUTSKIRTS = 0.8


def factors(colors: Array, band: Band, count: int | None = None) -> Array:
    """(n, count) float32: the filters of (n, len(KNOTS)) colours at a band's first frequencies."""
    return _factors(colors, _hats_of_band(band.limit)[:, :count])


def _factors(colors: Array, table: Array) -> Array:
    """The picks of a micrograph follow each other, and share a filter."""
    new = np.diff(colors, axis=0, prepend=np.nan).any(axis=1)
    values = np.tensordot(colors[new].astype(np.float32), table, 1)
    return np.exp(values, out=values)[np.cumsum(new) - 1]


def hats(frequencies: Array) -> Array:
    """(len(KNOTS), ...): the share that each knot has in a colour at these frequencies."""
    return np.array([np.interp(frequencies, KNOTS, unit) for unit in np.eye(len(KNOTS))], "f4")


def _frequencies(box: int) -> Array:
    return np.hypot(np.fft.fftfreq(box)[:, None], np.fft.rfftfreq(box)) * box


@lru_cache(maxsize=16)
def _hats_of_band(limit: float) -> Array:
    return hats(band_of(limit).radius)


@lru_cache(maxsize=4)
def _hats_of_box(box: int) -> Array:
    return hats(_frequencies(box))


def find_colors(
    images: ImageSource, groups: Array, micrographs: Array, counted: Array, runtime: Runtime
) -> tuple[Array, Array]:
    """The camera's colour and the ice's, each (n, len(KNOTS)) float32.

    groups, micrographs : (n,) labels. counted : (n,) mask of the sound images.

    A difference counts as far as it is beyond chance, so a set with one kind of noise gets zeros.
    """
    _, first, source = np.unique(
        groups.astype(np.int64) << 32 | micrographs, return_index=True, return_inverse=True
    )
    if len(first) == 1:
        camera, ice = np.zeros((2, len(images), len(KNOTS)), np.float32)
        return camera, ice
    rows = _first_of_each(source, counted)
    measured = _measured(images.take(rows), _edge(images.take(rows)), runtime)
    measured -= np.median(measured, axis=0)
    of_group = _means(measured, groups[rows], groups.max() + 1)
    own = _means(measured - of_group[groups[rows]], source[rows], len(first))
    ice = _ice(own, images.box)
    camera = (of_group[groups[first]] + own - ice)[source]
    return (camera - np.median(camera, axis=0)).astype(np.float32), ice[source].astype(np.float32)


@dataclass(frozen=True)
class UsualNoise:
    """The noise to which a set was brought, and to which further micrographs can be.

    edge : of the box or of its mask, as a share of the box.
    color, within, between : (len(KNOTS),) its colour; the variance with which one image shows that;
        and the variance of the colours that the set's own micrographs had.
    comparable : whether the whole spectrum can be compared. If not, only the scale is.
    """

    edge: float
    color: Array
    within: Array
    between: Array
    comparable: bool

    @classmethod
    def of(
        cls, sample: ImageSource, colors: Array, comparable: bool, runtime: Runtime
    ) -> "UsualNoise":
        """sample : of the images, once their (n, len(KNOTS)) colours are taken out."""
        measured = _measured(sample, edge := _edge(sample), runtime)
        return cls(
            edge, measured.mean(axis=0), measured.var(axis=0), colors.var(axis=0), comparable
        )

    def colors_of(
        self, images: ImageSource, sources: Array, counted: Array, shaped: Array, runtime: Runtime
    ) -> tuple[Array, Array]:
        """As `find_colors`, for (n,) labels from 0. No source's colour depends on another.

        shaped : (n,) mask of the images of whose noise only the scale can be compared.
        """
        rows, count = _first_of_each(sources, counted), sources.max() + 1
        sums, sizes = (
            np.zeros((count, len(KNOTS))),
            np.bincount(sources[rows], None, count)[:, None],
        )
        np.add.at(
            sums, sources[rows], _measured(images.take(rows), self.edge, runtime) - self.color
        )
        gaps, errors = sums / np.maximum(sizes, 1), self.within / np.maximum(sizes, 1) + 1e-30
        level = _level(gaps, images.box)
        comparable = (np.bincount(sources, shaped)[:, None] == 0) & self.comparable
        # The picks of a small micrograph do not tell its scale to a few per cent.
        level *= level**2 > SIGNIFICANCE**2 * _level(errors, images.box)
        level *= comparable | (np.abs(level) > np.log(THICKEST_ICE))
        # A gap counts as far as such gaps were usual, or else as far as it is beyond chance.
        beyond = 1 - SIGNIFICANCE**2 * errors / ((gaps - level) ** 2 + 1e-30)
        share = np.maximum(self.between / (self.between + errors), beyond) * comparable
        own = level + share * (gaps - level)
        ice = _ice(own, images.box)
        return (own - ice)[sources].astype(np.float32), ice[sources].astype(np.float32)


def _first_of_each(labels: Array, counted: Array) -> Array:
    """The ascending rows of a mask that are to be measured."""
    rows = np.flatnonzero(counted)[np.argsort(labels[counted], kind="stable")]
    places = np.arange(len(rows)) - np.searchsorted(labels[rows], labels[rows])
    return np.sort(rows[places < MOST_MEASURED])


def _level(colors: Array, box: int) -> Array:
    """(k, 1). The finest noise is the camera's own, and its level is only the image's scale."""
    return colors @ hats(np.arange(box // 4, box // 2)).mean(axis=1, keepdims=True)


def _ice(colors: Array, box: int) -> Array:
    """The part of each colour that is put down to the ice."""
    ice = colors - _level(colors, box)
    return ice * (np.abs(ice).max(axis=1, keepdims=True) < np.log(THICKEST_ICE))


def _edge(images: ImageSource) -> float:
    return mask_radius(images) or 0.5


def _measured(images: ImageSource, edge: float, runtime: Runtime) -> Array:
    tasks = (images.take(part) for part in blocks(len(images), 2 * pass_rows(images.box)))
    return np.concatenate([np.empty((0, len(KNOTS)), "f4"), *runtime.map(_measure, tasks, edge)])


def _measure(edge: float, source: ImageSource) -> Array:
    """(n, len(KNOTS)) the colour of each image's outskirts, up to one that is common to all."""
    (window, bands, fit), parts = _tables(source.box, edge), []
    for rows in blocks(len(source), pass_rows(source.box)):
        spectra = scipy.fft.rfft2(source.take(rows).read() * window)
        parts.append(bands.inner(*[spectra.reshape(len(spectra), -1)] * 2))
    return np.log(np.concatenate(parts) + 1e-30) / 2 @ fit


@lru_cache(maxsize=2)
def _tables(box: int, edge: float) -> tuple[Array, Runs, Array]:
    """The window on the outskirts, the frequencies of each narrow band, and the matrix from the
    logarithms of their powers to a colour."""
    frequencies = _frequencies(box).ravel()
    fade = np.sin(np.pi / 2 * np.minimum((np.arange(box) + 0.5) / box / (1 - OUTSKIRTS) * 2, 1))
    rise = np.clip((radii(box) / edge - OUTSKIRTS) / (1 - OUTSKIRTS) * 2, 0, 1)
    window = (np.sin(np.pi / 2 * rise) * np.outer(*[fade * fade[::-1]] * 2)).astype(np.float32)
    band = np.ceil(4 * np.sqrt(frequencies)) * (frequencies <= box / 2)
    which = np.unique(band, return_inverse=True)[1]  # the first is that of all that are left out
    sizes, sums = np.bincount(which)[1:], np.bincount(which, frequencies)[1:]
    table = hats(np.minimum(sums / sizes, KNOTS[box * 0.75 > KNOTS][-1]))
    fit = np.linalg.pinv(table * np.sqrt(sizes)) * np.sqrt(sizes)[:, None]
    fit[:, box * 0.75 <= KNOTS] = fit[:, box * 0.75 > KNOTS][:, -1:]  # no image holds those
    return window, Runs.of(which - 1, len(sizes)), fit


def _means(values: Array, labels: Array, count: int) -> Array:
    """(count, k): the mean of (n, k) values for each label, less that of all and shrunk toward 0.

    The true means are taken to spread by as much as is left of the found ones' spread once chance
    has had its due.
    """
    sizes = np.bincount(labels, minlength=count)[:, None]
    values = values - values.mean(axis=0)
    means = np.column_stack([np.bincount(labels, v, count) for v in values.T]) / np.maximum(
        sizes, 1
    )
    freedom = np.count_nonzero(sizes) - 1
    if not 0 < freedom < len(values) - 1:
        return 0 * means
    within = ((values - means[labels]) ** 2).sum(axis=0) / (len(values) - freedom - 1) + 1e-30
    by_chance = within * (freedom + SIGNIFICANCE * np.sqrt(2 * freedom) + SIGNIFICANCE**2)
    between = np.maximum((sizes * means**2).sum(axis=0) - by_chance, 0) / len(values)
    return means * sizes * between / (sizes * between + within)


@dataclass(frozen=True, eq=False)
class Equalized(CorrectedImages):
    """An `ImageSource` of images without their (n, len(KNOTS)) colours."""

    colors: Array

    def take(self, rows: Array | slice) -> "Equalized":
        return Equalized(self.source.take(rows), self.colors[rows])

    def read(self) -> Array:
        return _without(self.colors, self.source.read())

    # A filter commutes with both of these, and costs less after them.

    def spectra(self, band: Band) -> Array:
        return scaled(spectra_of(self.source, band), factors(-self.colors, band))

    def shrunk(self, box: int) -> Array:
        return _without(self.colors, shrunk(self.source, box))


def _without(colors: Array, images: Array) -> Array:
    box, spectra = images.shape[-1], scipy.fft.rfft2(images)
    spectra *= _factors(-colors, _hats_of_box(box))
    return scipy.fft.irfft2(spectra, (box, box), overwrite_x=True)
