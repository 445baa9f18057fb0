"""When a measurement is believed."""

import numpy as np

from smhdenoise.arrays import Array

#: In standard errors. Chance exceeds it about once in 700 tests.
SIGNIFICANCE = 3.0
#: The same for a test that is made of every pick, or that would change how a whole set is treated.
GROSS = 2 * SIGNIFICANCE
#: Models have errors and real ice is not Gaussian, so a likelihood is too sure of itself. Where it
#: chooses between explanations of one image, it is raised to this power.
TEMPERING = 0.35


def standard_error(values: Array) -> float:
    """Of their mean."""
    return float(values.std() / np.sqrt(len(values)))


def bounded(gains: Array) -> Array:
    """Each pick's gain in evidence, as a test of chance is to count it. Junk and other molecules
    fit any two volumes very differently, and would hide the small, even gain of the particles."""
    return gains.clip(-SIGNIFICANCE, SIGNIFICANCE)


def is_significant(gains: Array, least: float = 0.0) -> bool:
    """Whether the mean of each image's gain is above `least`, and beyond chance."""
    return bool(gains.mean() > max(SIGNIFICANCE * standard_error(gains), least))
