"""A Gauss-Newton step of some candidate poses, with what it says of their coordinates."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.manifold import Likelihoods, Manifold, outer
from smhdenoise.kernels.posing import LEAST_AMPLITUDE, POSE_UNKNOWNS

_MODES = slice(POSE_UNKNOWNS, None)


@dataclass
class Step:
    """The arrays of `kernels.posing.linearize`, and a mask of the candidates that they are of.

    probabilities : of the places of the live ones, once they are confined to a manifold.
    """

    products: Array
    vectors: Array
    matrices: Array
    alive: Array
    probabilities: Array | None = None

    def of_coordinates(self) -> Likelihoods:
        """For the live candidates: their Gaussian posterior, less its prior."""
        scale, mean, _, solution = self.vectors[self.alive].swapaxes(0, 1)
        precision = np.linalg.inv(self.matrices[self.alive, _MODES, _MODES])
        slopes = (precision @ solution[:, _MODES, None])[..., 0]
        amplitudes = np.maximum(mean[:, 0] + scale[:, 0] * solution[:, 0], LEAST_AMPLITUDE)
        return Likelihoods(slopes, precision - np.eye(slopes.shape[1]), amplitudes)

    def confine(self, manifold: Manifold) -> Array:
        """Average the solutions over the places of a manifold, in place of the Gaussian prior.
        Returns what that adds to the evidence of each live candidate."""
        own, alive, count = self.of_coordinates(), self.alive, manifold.places.shape[1]
        evidence, self.probabilities = own.on(manifold)
        a = own.amplitudes[:, None]
        means = a * (self.probabilities @ manifold.places)
        scatter = a * a * (self.probabilities @ outer(manifold.places)) - outer(means)
        solution, covariance = self.vectors[alive, 3], self.matrices[alive]
        # The pose follows the coordinates as it did before.
        follows = covariance[:, :, _MODES] @ (own.curvatures + np.eye(count))
        solution += (follows @ (means - solution[:, _MODES])[..., None])[..., 0]
        change = scatter.reshape(-1, count, count) - covariance[:, _MODES, _MODES]
        self.vectors[alive, 3] = solution
        self.matrices[alive] = covariance + follows @ change @ follows.swapaxes(1, 2)
        return evidence - own.of_gaussian()

    def moments(self, chosen: Array) -> tuple[Array, Array]:
        """For a mask of the live candidates: the (n, c) means of the factors of the products'
        columns, and their (n, c, c) covariances."""
        scale, mean, _, solution = self.vectors[chosen].swapaxes(0, 1)
        return mean + scale * solution, self.matrices[chosen] * scale[:, None] * scale[..., None]
