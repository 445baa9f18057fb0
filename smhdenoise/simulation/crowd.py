"""Where other particles lie: round the picked one, or in a pile."""

import numpy as np

from smhdenoise.arrays import Array

#: Range of the distance between the centres of neighbours, in particle radii.
SPACING = (2.1, 2.8)
#: Particles in an aggregate.
PILE = 3


def ring(count: int, rng: np.random.Generator) -> Array:
    """(count, 2) places of up to six neighbours, in radii. None runs into the next."""
    slack = (1 / count - 1 / 6) / 4
    turns = rng.uniform() + np.arange(count) / count + rng.uniform(-slack, slack, count)
    return _places(rng.uniform(*SPACING, count), turns)


def pile(rng: np.random.Generator) -> Array:
    """(PILE, 2) places of an aggregate's particles, in radii: anywhere within one."""
    return _places(np.sqrt(rng.uniform(size=PILE)), rng.uniform(size=PILE))


def _places(distances: Array, turns: Array) -> Array:
    angles = 2 * np.pi * turns
    return distances[:, None] * np.stack([np.sin(angles), np.cos(angles)], axis=1)
