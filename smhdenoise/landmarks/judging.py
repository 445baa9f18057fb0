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
BRIGHT = 4.0


def junk_landmarks(landmarks: Landmarks) -> Array:
    """(n_landmarks,) mask of those that look like a streak or ice, beside the median landmark."""
    band, power = landmarks.basis.band, np.abs(landmarks.spectra) ** 2 + 1e-20
    energy = power.sum(axis=1)
    frequency = np.sqrt(power @ band.radius**2 / energy)
    box = band.box
    # The fourth power follows the bright parts, and not the noise around them.
    weight = band.images(landmarks.spectra, box).astype(float) ** 4 + 1e-30
    weight /= weight.sum(axis=(1, 2), keepdims=True)
    grid = np.mgrid[:box, :box]
    offsets = grid - np.einsum("kyx,iyx->ki", weight, grid)[..., None, None]
    spread = np.einsum("kyx,kiyx,kjyx->kij", weight, offsets, offsets)
    width, length = np.sqrt(np.linalg.eigvalsh(spread) + 1e-6).T

    def relative(values: Array) -> Array:
        return values / weighted_median(values, landmarks.shares)

    streak = (relative(length) > STREAK[0]) & (relative(length / width) > STREAK[1])
    ice = (relative(energy) > ICE[0]) & (relative(1 / frequency) > ICE[1])
    return streak | ice | (relative(energy) > BRIGHT)
