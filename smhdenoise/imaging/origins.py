"""Whether the origins that the metadata state bring the particles to the centre."""

import numpy as np

from smhdenoise.arrays import Array, inner
from smhdenoise.imaging.background import COARSE_LIMIT
from smhdenoise.imaging.band import Band
from smhdenoise.validation.significance import GROSS, standard_error

#: Origins may centre some other point than the picker did, which blurs the mean image a little.
#: They are refuted if they leave it less than this share of its energy.
LEAST_KEPT = 0.5
#: The factors that are then tried. They cover a wrong sign, and Å that were taken for pixels.
FACTORS = np.arange(-20, 20) / 20


def factor_of_origins(images: Array, origins: Array) -> float:
    """1 if these (n, 2) origins, as shares of the box, centre the (n, box, box) images. Otherwise
    the factor on them that gives the sharpest mean image, which may be 0.

    Each half of the images is compared with the mean of the other.
    """
    band = Band(min(COARSE_LIMIT, Band.widest(images.shape[-1])))
    spectra = band.transform(images) * (band.radius > 0)
    spectra /= np.sqrt(band.rings @ band.ring_means(np.abs(spectra) ** 2).mean(axis=0) + 1e-30)

    def agreement(factor: float) -> Array:
        moved = spectra * band.ramps(factor * origins)
        return np.concatenate([inner(moved[k::2], moved[1 - k :: 2].mean(axis=0)) for k in (0, 1)])

    loss = LEAST_KEPT * agreement(0) - agreement(1)
    if not loss.mean() > GROSS * standard_error(loss):
        return 1.0
    rough = max(FACTORS, key=lambda factor: agreement(factor).mean())
    return float(max(rough * (1 + FACTORS / 2), key=lambda factor: agreement(factor).mean()))
