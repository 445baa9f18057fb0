"""Which combinations of the modes the molecule takes, and what an image says of its own."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.kernels.lanes import LOWEST_EXPONENT


@dataclass(frozen=True)
class Manifold:
    """The prior of the coordinates. Without one they are independent Gaussians of variance 1.

    places : (p, modes) the coordinates of p points on the manifold.
    shares : (p,) of the particles that lie at each.
    discrete : whether the places are distinct states, with nothing in between.
    """

    places: Array
    shares: Array
    discrete: bool = False


@dataclass(frozen=True)
class Likelihoods:
    """Of the coordinates z of n posed images, with the pose integrated out. Over that of z = 0, the
    log-likelihood is slope·x − x·curvature·x / 2, where x is z times the amplitude.

    slopes : (n, modes). curvatures : (n, modes, modes). amplitudes : (n,).
    """

    slopes: Array
    curvatures: Array
    amplitudes: Array

    def of_gaussian(self, kept: Array | slice = slice(None)) -> Array:
        """(n,) the log-likelihood if these coordinates are Gaussian, and the others are 0."""
        slopes = self.slopes[:, kept]
        precision = self.curvatures[:, kept][:, :, kept] + np.eye(slopes.shape[1])
        means = np.linalg.solve(precision, slopes[..., None])[..., 0]
        return (np.vecdot(means, slopes) - np.linalg.slogdet(precision)[1]) / 2

    def on(self, manifold: Manifold) -> tuple[Array, Array]:
        """(n,) the log-likelihood on a manifold, and the (n, p) probabilities of its places."""
        a, squares = self.amplitudes[:, None], outer(manifold.places)
        curvatures = self.curvatures.reshape(len(a), squares.shape[1])
        logs = (a * self.slopes) @ manifold.places.T - (a * a / 2 * curvatures) @ squares.T
        logs += np.log(manifold.shares + 1e-30)
        best = logs.max(axis=1, keepdims=True)
        odds = np.exp(np.maximum(logs - best, LOWEST_EXPONENT))
        sums = odds.sum(axis=1, keepdims=True)
        return (best + np.log(sums))[:, 0], odds / sums


def outer(rows: Array) -> Array:
    """(n, k²) the outer product of each of (n, k) rows with itself."""
    return (rows[:, :, None] * rows[:, None]).reshape(len(rows), rows.shape[1] ** 2)


def nearest_state(places: Array, coordinates: Array) -> Array:
    """(n,) the likeliest of the states at these places, for images of (n, modes) mean coordinates.
    There is one mode less than states, so those means give the probabilities."""
    corners, means = (np.column_stack([v, np.ones(len(v))]) for v in (places, coordinates))
    return (means @ np.linalg.pinv(corners)).argmax(axis=1)
