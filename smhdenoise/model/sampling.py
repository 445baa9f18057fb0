"""The views and shifts over which a sum runs.

Each grid is placed at random, and anew for each batch. So a volume cannot learn its grid, and over
many batches a coarse grid does the work of a fine one.
"""

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import log_softmax

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.grid import by_direction
from smhdenoise.estimators.volume.poses.search import views
from smhdenoise.kernels.lanes import padded

#: The directions of view on half the sphere, over the square of the detail.
VIEWS_PER_DETAIL = 8
#: The shifts reach so many standard deviations, which holds 94 % of the particles.
SHIFT_DEVIATIONS = 2.4
#: They are this share of the shortest period apart, unless that takes more steps to the farthest.
SHIFT_STEP, MOST_SHIFT_STEPS = 0.4, 4.4


def random_views(detail: float, order: int, rng: np.random.Generator) -> Array:
    """(t, 3, 3) rotations that cover the sphere evenly, together with their mirror images.

    order : of the volume's point group. A symmetry repeats each view, so fewer are needed.
    """
    count = padded(int(np.ceil(VIEWS_PER_DETAIL * detail**2 / np.sqrt(order))))
    upper = views(2 * count)[:count]
    in_plane = Rotation.from_euler("z", rng.uniform(0, 2 * np.pi, (count, 1))).as_matrix()
    return in_plane @ upper[by_direction(upper[:, 2])] @ Rotation.random(rng=rng).as_matrix()


def random_shifts(deviation: float, limit: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """(s, 2) shifts for a band up to this frequency, and the (s,) logarithms of their prior."""
    if not (reach := SHIFT_DEVIATIONS * deviation):
        return np.zeros((1, 2)), np.zeros(1)
    step = np.clip(SHIFT_STEP / limit, reach / MOST_SHIFT_STEPS, reach / 2)
    steps = int(reach / step) + 1
    grid = np.mgrid[-steps : steps + 1, -steps : steps + 1].reshape(2, -1).T
    shifts = (grid + rng.uniform(-0.5, 0.5, 2)) * step
    shifts = shifts[np.hypot(*shifts.T) <= reach]
    return shifts, log_softmax(-(shifts**2).sum(axis=1) / (2 * deviation**2))


def drawn(weights: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """(n, count) distinct columns of (n, k) positive weights, and the chance that each had.

    A sum over those columns, each divided by its chance, is an unbiased estimate of the sum over
    all (Horvitz and Thompson). The chances follow the weights, but none is above 1.
    """
    certain = np.zeros(weights.shape, bool)
    for _ in range(count):
        others = np.where(certain, 0, weights).sum(axis=1, keepdims=True)
        chances = weights * (count - certain.sum(axis=1, keepdims=True)) / others
        certain |= chances > 1
    chances = np.where(certain, 1, chances)
    # Even steps along the summed chances vary less than independent draws do.
    ends = np.cumsum(chances, axis=1)
    marks = (np.arange(count) + rng.random((len(weights), 1))) * ends[:, -1:] / count
    columns = (ends[:, None] < marks[..., None]).sum(axis=2)
    return columns, np.take_along_axis(chances, columns, axis=1)
