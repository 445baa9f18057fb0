"""Specks, found in what rough views of the molecule leave of each image."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.landmarks.model import LandmarkModel
from smhdenoise.imaging.specks import SpeckModel
from smhdenoise.observations.observed import Observations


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
        images, whitening = observed_among_specks(
            spectra, transfer, self.plain, self.common, len(band)
        )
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


def observed_among_specks(
    spectra: Array, transfer: Array, model: SpeckModel, common: Array, count: int
) -> tuple[Observations, Array]:
    """Their first frequencies, and the (n, count) factors by which those were whitened."""
    whitening = (np.sign(transfer) * np.sqrt(model.weights))[:, :count]
    return Observations(
        spectra[:, :count] * whitening, np.abs(transfer / common)[:, :count]
    ), whitening
