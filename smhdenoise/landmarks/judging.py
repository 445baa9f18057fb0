"""Landmarks that junk has made for itself.

Ice and edges that recur get landmarks of their own, which keeps them away from the particles and
lets them come out as what they are. Their picks must still score low.
"""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.landmarks.model import Landmarks
from smhdenoise.robust import weighted_median

#: A streak is this much longer than the usual landmark, and this much narrower for its length.
STREAK = 1.4, 2.6
#: Ice has this many times the usual energy, and is this much smoother.
ICE = 1.6, 1.2
#: Anything with this many times the usual energy is junk.
GLARE = 4.0


def junk_landmarks(model: Landmarks) -> Array:
    """(K,) mask of the landmarks that look like a streak or like ice, beside the usual one."""
    band, power = model.basis.band, np.abs(model.spectra) ** 2 + 1e-20
    energy = power.sum(axis=1)
    frequency = np.sqrt(power @ band.radius**2 / energy)
    box = 2 * int(band.limit) + 4
    # The fourth power follows the bright parts, and not the noise around them.
    weight = band.images(model.spectra, box).astype(float) ** 4 + 1e-30
    weight /= weight.sum(axis=(1, 2), keepdims=True)
    grid = np.mgrid[:box, :box]
    offsets = grid - np.einsum("kyx,iyx->ki", weight, grid)[..., None, None]
    spread = np.einsum("kyx,kiyx,kjyx->kij", weight, offsets, offsets)
    width, length = np.sqrt(np.linalg.eigvalsh(spread) + 1e-6).T

    def relative(values: Array) -> Array:
        return values / weighted_median(values, model.shares)

    streak = (relative(length) > STREAK[0]) & (relative(length / width) > STREAK[1])
    ice = (relative(energy) > ICE[0]) & (relative(1 / frequency) > ICE[1])
    return streak | ice | (relative(energy) > GLARE)
