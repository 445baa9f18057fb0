"""From the likelihoods of each image's candidate poses to their weights."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.kernels.lanes import LOWEST_EXPONENT
from smhdenoise.validation.significance import TEMPERING

#: The poses that are kept for each image. A search hands on twice as many.
KEPT_POSES = 4
#: A pose with less than this share of its image's probability is dropped.
NEGLIGIBLE = 0.01
#: In nats: how far behind the best pose one may be, and still not be negligible once tempered.
MARGIN = -np.log(NEGLIGIBLE) / TEMPERING
#: A point of a search's grid may fall short of its peak by this share of the log-likelihood.
GRID_LOSS = 0.12


def weigh(log_likelihoods: Array, tempering: float = 1.0) -> tuple[Array, Array]:
    """The (n, c) probabilities of each image's candidates, and its (n,) evidence.

    log_likelihoods : (n, c), each with its prior; −∞ where there is no candidate.
    tempering : the power of the likelihood in the probabilities.
    """
    best = log_likelihoods.max(axis=1, keepdims=True)
    behind = np.maximum(log_likelihoods - best, LOWEST_EXPONENT)
    weights = np.exp(tempering * behind) * (log_likelihoods > -np.inf)
    evidence = best[:, 0] + np.log(np.exp(behind).sum(axis=1))
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32), evidence


def in_contention(values: Array) -> Array:
    """Which of (n, c) log-likelihoods on a grid, the best first, may still count at their peak."""
    return values >= values[:, :1] - MARGIN - GRID_LOSS * np.abs(values[:, :1])
