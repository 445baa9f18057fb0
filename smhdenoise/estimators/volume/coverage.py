"""How evenly a set of views samples a volume's spectrum."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.poses.search import views

#: A slice is taken to inform the frequencies within about this many radians of it. The directions
#: of frequency that are looked at lie as far apart.
THICKNESS = 0.1
#: The most views that are counted, with their copies under the symmetry.
MOST_VIEWS = 20_000
#: Every frequency is credited with this many slices, since few views leave gaps by chance alone.
CREDITED_SLICES = 3.0
#: Below this coverage the orientation counts as preferred.
PREFERRED = 0.7


def coverage(directions: Array, weights: Array, group: Array) -> float:
    """The signal-to-noise ratio of the volume, over what even views would give: from 0 to 1.

    The noise at a frequency goes as one over the number of slices through it, so this is the
    harmonic mean of that number over its plain mean.
    directions : (n, 3) of view, in the volume's frame. weights : (n,). group : its symmetry.
    """
    step = -(-len(weights) * len(group) // MOST_VIEWS)
    count = round(4 / THICKNESS**2)
    frequencies = views(2 * count)[:count, 2].astype(np.float32)
    copies = (directions[::step] @ group).astype(np.float32)
    near = np.exp(-((copies @ frequencies.T / THICKNESS) ** 2) / 2)
    slices = (weights[::step].astype(np.float32) @ near).sum(axis=0).astype(float) + CREDITED_SLICES
    return float(1 / np.mean(slices.mean() / slices))
