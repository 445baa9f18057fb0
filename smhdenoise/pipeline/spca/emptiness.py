"""A set that holds nothing but noise."""

import numpy as np

from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.validation.score import SCORE_SCALE, Reason
from smhdenoise.validation.significance import SIGNIFICANCE

#: There are no particles if the images vary by less than this, in noise variances per image,
NO_VARIATION = 5.0
#: and if their mean holds less than this beyond its own noise.
NO_MEAN = 0.5


def blank(one: StoredSet) -> None:
    """Mark every pick as empty."""
    one.presence, one.odds = np.zeros(len(one)), np.minimum(one.odds, -SCORE_SCALE)
    one.reason = np.where(one.fault > 0, Reason.FAULTY, Reason.EMPTY)


def blank_if_noise(one: StoredSet, runtime: Runtime) -> None:
    """Mark every pick as empty if the set cannot be told from noise."""
    pca = one.pca
    chance = SIGNIFICANCE * np.count_nonzero(pca.basis.m == 0) / len(one)
    if pca.varying_energy < NO_VARIATION and pca.mean_energy - chance < NO_MEAN:
        blank(one)
        one.fitted.empty = True
        runtime.warn(
            "No particles were found: the images cannot be told from noise, and the output is "
            "blank. Check the picks, or give more of them."
        )
