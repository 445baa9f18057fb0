"""Clean views, dressed as observations so that they can be posed like images."""

import numpy as np

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array
from smhdenoise.imaging.band import Band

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
