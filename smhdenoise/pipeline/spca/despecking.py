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
from smhdenoise.estimators.landmarks.specks import SpeckRemover, observed_among_specks
from smhdenoise.imaging.specks import MIDDLE, faded_spectra, fit_specks
from smhdenoise.imaging.surroundings import WIDEST_SHIFT
from smhdenoise.imaging.transfer import Optics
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
    left = observed_among_specks(spectra - specks, transfer, plain, common, len(basis.band))[0]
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
