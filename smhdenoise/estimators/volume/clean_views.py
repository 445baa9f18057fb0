"""Clean views, dressed as observations so that they can be posed like images."""

import numpy as np

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.support import BODY_LEVEL
from smhdenoise.imaging.background import radii
from smhdenoise.imaging.band import Band, band_of
from smhdenoise.robust import skew_sign

#: Views are weighted by their power to the minus this, or their outline alone would decide.
WHITENING_EXPONENT = 0.35
#: The energy that a view is given, in noise variances. It only weighs the view against the priors
#: of its pose, and is that of a strong image.
VIEW_ENERGY = 225.0
#: Clean views are nearly centred.
VIEW_PRIOR = Prior.within(0.08)


def partial_whitening(band: Band, spectra: Array) -> Array:
    """(len(band),) the weight of each frequency of (n, len(band)) views. Frequency 0 has none."""
    power = band.ring_means((np.abs(spectra) ** 2).mean(axis=0)) + 1e-30
    weights = band.rings @ (power / power.max() + 1e-6) ** -WHITENING_EXPONENT
    return (weights * (band.radius > 0)).astype(np.float32)


def moments(spectra: Array, band: Band, radius: float) -> tuple[Array, Array]:
    """The (n, 2) centres of mass of the views' bodies, and their (n, 2, 2) scatter about those.

    The centres all show one point of the molecule. The picks need not: those of a dumbbell may lie
    on either lobe.
    """
    blur = np.exp(-((2 * band.radius / band.limit) ** 2)) * band.fold * (band.radius > 0)
    images = polarity(spectra, band.limit) * band.images(spectra * blur.astype("f4"), band.box)
    images *= radii(band.box) < radius
    body = np.maximum(images - BODY_LEVEL * images.max(axis=(1, 2), keepdims=True), 0) + 1e-30
    masses = (body / body.sum(axis=(1, 2), keepdims=True)).reshape(len(body), -1)
    places = (np.indices(body.shape[1:]).reshape(2, -1).T - band.box // 2) / band.box
    centers, squares = masses @ places, np.tensordot(masses, places[:, None] * places[..., None], 1)
    return centers, squares - centers[:, None] * centers[..., None]


def polarity(spectra: Array, limit: float) -> float:
    """1 if the particles in these views are brighter than their background, and else −1."""
    band = band_of(limit)
    images = band.images(spectra[:, : len(band)] * band.fold * (band.radius > 0), band.box)
    return skew_sign(images)
