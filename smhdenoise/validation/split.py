"""Which images are held out, and how the others are dealt into folds.

An image recognises its own noise in any model that it helped to make. So it is only ever compared
with what the other folds have made. But over the rounds of a fit its noise comes back even so,
through the images that were aligned to it. Only an image that took no part can judge a model.
"""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array

#: The training images are dealt into so many folds. The held-out ones form one more.
FOLDS = 6
HELD_OUT = FOLDS
#: The share of a set that is held out, and the most images. They measure a weight to about 3 %.
HELD_OUT_SHARE = 0.2
MOST_HELD_OUT = 1000


@dataclass(frozen=True)
class Split:
    """folds : (n,) int8, the fold of each image of a set, from 0 to HELD_OUT."""

    folds: Array

    @classmethod
    def draw(cls, n: int, eligible: Array, rng: np.random.Generator) -> "Split":
        """Of n images. eligible : the rows that may be held out."""
        folds = (rng.permutation(n) % FOLDS).astype(np.int8)
        count = min(int(HELD_OUT_SHARE * len(eligible)), MOST_HELD_OUT)
        folds[rng.permutation(eligible)[:count]] = HELD_OUT
        return cls(folds)

    @property
    def held_out(self) -> Array:
        """(n,) mask."""
        return self.folds == HELD_OUT

    @property
    def halves(self) -> Array:
        """(n,) 0 or 1, for a model that needs only two folds. Held-out images have both."""
        return np.where(self.held_out, np.arange(len(self.folds)), self.folds) % 2
