"""How evenly a set of views samples a volume's spectrum."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.volume.poses.search import views

#: The directions of frequency that are looked at, and the most views that are counted.
DIRECTIONS, MOST_VIEWS = 400, 20_000
#: A slice is taken to inform the frequencies within about this many radians of it.
THICKNESS = 0.1
#: Every frequency is credited with this many slices, since few views leave gaps by chance alone.
CHANCE = 3.0
#: Below this coverage the orientation counts as preferred.
PREFERRED = 0.7


def coverage(directions: Array, weights: Array, group: Array) -> float:
    """The signal-to-noise ratio of the volume, over what even views would give: from 0 to 1.

    The noise at a frequency goes as one over the number of slices through it, so this is the
    harmonic mean of that number over its plain mean.
    directions : (n, 3) of view, in the volume's frame. weights : (n,). group : its symmetry.
    """
    step = -(-len(weights) * len(group) // MOST_VIEWS)
    frequencies = views(2 * DIRECTIONS)[:DIRECTIONS, 2].astype(np.float32)
    copies = (directions[::step] @ group).astype(np.float32)
    near = np.exp(-((copies @ frequencies.T / THICKNESS) ** 2) / 2)
    slices = (weights[::step].astype(np.float32) @ near).sum(axis=0).astype(float) + CHANCE
    return float(1 / np.mean(slices.mean() / slices))
