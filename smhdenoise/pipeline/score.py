"""The score that users see for each pick."""

import numpy as np

from smhdenoise.arrays import Array

#: The odds, in nats, at which the score is 0.75.
SCORE_SCALE = 20.0


def scores(odds: Array) -> Array:
    """From 0 to 1, and 0.5 at even odds. Unlike a probability it still ranks the sure cases.

    odds : (n,) in nats, that each pick is a particle. One that was not judged has +inf, and
        scores 0.5.
    """
    bounded = np.nan_to_num(odds.astype(float), posinf=0, neginf=-1e9)
    return (0.5 + 0.5 * bounded / (np.abs(bounded) + SCORE_SCALE)).round(6)
