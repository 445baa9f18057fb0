"""Specks, told from the molecule with the help of rough views of it.

The plain specks are taken out first, and a few landmarks are fitted to what is left. All specks are
then found in what those landmarks leave of each image, so that the molecule's own dense parts
neither pass for specks nor are subtracted with them.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, inner
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.estimators.landmarks.fit import LandmarkProblem, fit_roughly
from smhdenoise.estimators.landmarks.model import LandmarkModel
from smhdenoise.imaging.specks import MIDDLE, SpeckModel, faded_spectra, fit_specks
from smhdenoise.imaging.surroundings import WIDEST_SHIFT
from smhdenoise.imaging.transfer import Optics
from smhdenoise.observations.observed import Observations
from smhdenoise.particles import CorrectedImages
from smhdenoise.pipeline.spca.plan import LANDMARK_DETAIL
from smhdenoise.runtime import Runtime
from smhdenoise.validation.significance import is_significant
from smhdenoise.validation.split import FOLDS

#: Among neighbours and junk, the molecule's densest parts can pass for specks. They are its own if
#: the views account for this share of their density. It is small, since noise makes up most of any
#: peak, and the views are blurred and lack the peaks.
OWN_SHARE = 0.03
#: A spot in what the views leave is a speck if few picks have as strong a spot of the other sign:
#: so many for each pick with a plain speck. To leave one in does more harm than to take out noise.
FALSE_PER_TRUE = 0.6


@dataclass(frozen=True)
class SpeckRemover:
    """plain : finds the specks that stand out of the images. all : those that stand out of what
    the `landmarks` leave. common : (len(band),) the root mean square of the images' transfer.
    """

    plain: SpeckModel
    all: SpeckModel
    landmarks: LandmarkModel
    common: Array

    def views(self, spectra: Array, transfer: Array, folds: Array | None = None) -> Array:
        """The molecule as it stands in (n, len(band)) spectra without their plain specks."""
        band = self.landmarks.landmarks.basis.band
        images, whitening = _observed(spectra, transfer, self.plain, self.common, len(band))
        found, views = self.landmarks.predict(images, folds), np.zeros_like(spectra)
        seen = found.estimate * band.ramps(found.shifts) * images.gains * found.weight[:, None]
        np.divide(seen, whitening, out=views[:, : len(band)], where=whitening != 0)
        return views

    def specks(self, spectra: Array, transfer: Array) -> Array:
        """The sum of the specks in each of (n, len(band)) spectra."""
        spots, found = self.all.densest_spots(spectra, transfer).max(axis=1), np.zeros_like(spectra)
        rows = (self.all.thresholds < spots.T).any(axis=1)  # the others need no views
        if rows.any():
            spectra, transfer = spectra[rows], transfer[rows]
            views = self.views(spectra - self.plain.specks(spectra, transfer), transfer)
            found[rows] = self.all.specks(spectra - views, transfer)
        return found


def _observed(
    spectra: Array, transfer: Array, model: SpeckModel, common: Array, count: int
) -> tuple[Observations, Array]:
    """Their first frequencies, and the (n, count) factors by which those were whitened."""
    whitening = (np.sign(transfer) * np.sqrt(model.weights))[:, :count]
    return Observations(
        spectra[:, :count] * whitening, np.abs(transfer / common)[:, :count]
    ), whitening


def fit_remover(
    images: Array, optics: Optics, rng: np.random.Generator, runtime: Runtime
) -> tuple[SpeckRemover, float] | None:
    """From a sample of (n, box, box) images: the remover, and the share of them with a plain speck.

    None if they have no specks.
    """
    if (plain := fit_specks(images, optics)) is None:
        return None
    band, folds = plain.band, np.arange(len(images)) % FOLDS
    spectra, transfer = faded_spectra(images, band), optics.transfer(band, len(images))
    specks, common = plain.specks(spectra, transfer), np.sqrt((transfer**2).mean(axis=0) + 1e-6)
    basis = SpectralBasis.on_disc(min(LANDMARK_DETAIL / MIDDLE, band.limit), MIDDLE, band.limit)
    left = _observed(spectra - specks, transfer, plain, common, len(basis.band))[0]
    landmarks = fit_roughly(LandmarkProblem(basis, left, folds, WIDEST_SHIFT, rng, runtime))
    remover = SpeckRemover(plain, plain, landmarks, common)
    views = remover.views(spectra - specks, transfer, folds)

    middle, outskirts = plain.densest_spots(spectra, transfer).max(axis=0)
    central = (middle > outskirts) & specks.any(axis=1)
    if not central.any():
        return None
    central &= middle >= np.median(middle[central])  # the weaker half is in doubt anyway
    own, density = (inner(specks * plain.weights, v)[central] for v in (views, specks))
    if is_significant(own, OWN_SHARE * density.mean()):
        return None
    spots = plain.densest_spots(spectra - specks - views, transfer)[:, 0]
    share = float(specks.any(axis=1).mean())
    least = np.quantile(spots[::-1], 1 - FALSE_PER_TRUE * min(share, 0.5), axis=1)
    bright, dark = np.where(np.isfinite(plain.thresholds), least, np.inf)
    remover = replace(remover, all=replace(plain, thresholds=(bright, dark)))
    return remover, share


@dataclass(frozen=True, eq=False)
class Despecked(CorrectedImages):
    """An `ImageSource` of images without their specks."""

    remover: SpeckRemover
    optics: Optics

    def take(self, rows: Array | slice) -> "Despecked":
        return Despecked(self.source.take(rows), self.remover, self.optics.take(rows))

    def read(self) -> Array:
        images, band = self.source.read(), self.remover.plain.band
        transfer = self.optics.transfer(band, len(images))
        images -= band.images(self.remover.specks(faded_spectra(images, band), transfer), self.box)
        return images
