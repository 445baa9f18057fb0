"""One pass over posed images: where each lies in the modes, and what it says of them."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.alignment.posterior import KEPT_POSES, MARGIN, NEGLIGIBLE, weigh
from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array, joined, row_blocks
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.poses.candidates import Candidates
from smhdenoise.estimators.volume.poses.polish import PosePosterior, posterior_of, prior_for
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.kernels.lanes import padded, workspace
from smhdenoise.kernels.posing import LONGEST_MOVE, LONGEST_TURN, POSE_UNKNOWNS
from smhdenoise.observations.observed import Observations
from smhdenoise.observations.recorded import Recorded


@dataclass(frozen=True)
class Sums:
    """Over some images. The factors u of an image are its amplitude and its k coordinates.

    cube : (cells, ...) the back-projection of what the volume leaves, times each factor; and then
        the weights, as in `kernels.columns.insert_mixtures`.
    resolved, whole : (k + 1, k + 1) the sums of E[u]·E[u]ᵀ, and of E[u·uᵀ].
    places : (p,) how many lie at each place of the manifold. count : how many there are.
    """

    cube: Array
    resolved: Array
    whole: Array
    places: Array
    count: float

    def joined(self, other: "Sums") -> "Sums":
        """With further images. This cube is used up."""
        cube = np.add(self.cube, other.cube, out=self.cube)
        rest = self.resolved + other.resolved, self.whole + other.whole, self.places + other.places
        return Sums(cube, *rest, self.count + other.count)


def candidates_of(volume: Volume, images: Observations, poses: Poses, prior: Prior) -> Candidates:
    """The (n, c) poses, and if the modes break a symmetry the likeliest of their copies too."""
    if not volume.copies:
        return Candidates(poses, len(volume.modes))
    state = Candidates(poses.beside(volume.copies.of(poses)), len(volume.modes))
    state.climb(volume, images, prior, len(volume.grid.band))
    # Images in the symmetric state fit at every copy, and each of those must be counted.
    prune(state, prior, KEPT_POSES + len(volume.copies.moves))
    return state


def prune(state: Candidates, prior: Prior, most: int = KEPT_POSES) -> None:
    """Likelihoods are not tempered here, so the margin can be narrower."""
    state.prune(MARGIN / 2, 0, most, LONGEST_TURN / 2, LONGEST_MOVE, prior.group)


def expect(
    shared: tuple[list[Volume], Transfer, Prior], task: tuple[int, Recorded, Poses, Array]
) -> tuple[PosePosterior, Sums]:
    """A step of each pose, and the sums for the next volumes.

    shared : with the volume that each fold meets. task : the fold, and its images' weights last.
    """
    (volumes, transfer, prior), (fold, recorded, poses, weights) = shared, task
    volume, grid, size = volumes[fold], volumes[fold].grid, len(volumes[fold].modes) + 1
    prior, factors = prior_for(volume, prior), np.r_[0, POSE_UNKNOWNS : POSE_UNKNOWNS + size - 1]
    cube = workspace(int(np.prod(grid.shape)), padded(2 * size + 1))
    resolved, whole = np.zeros((2, size, size))
    places, found = np.zeros(len(volume.manifold.shares) if volume.manifold else 0), []
    for part in row_blocks(len(poses), len(grid.band)):
        some = recorded.take(np.arange(len(poses))[part], grid.limit)
        images = some.observations(transfer).for_signal_of(transfer.seen_whitening)
        state = candidates_of(volume, images, poses[part], prior)
        step = state.step(volume, images, prior, len(grid.band))
        shares = weigh(state.evidence)[0]
        shares *= (shares > NEGLIGIBLE) * weights[part, None]
        chosen = shares.ravel() > 0
        own, (means, covariances) = shares.ravel()[chosen], step.moments(chosen)
        second = (covariances + means[:, :, None] * means[:, None])[:, factors]
        # E[u·(image − model)]. The covariances take out the noise that the fit has followed.
        mixtures = np.concatenate([-second, means[:, factors, None]], axis=2)
        state.insert(volume, images, mixtures * own[:, None, None], shares, cube)
        resolved += means[:, factors].T * own @ means[:, factors]
        whole += np.tensordot(own, second[:, :, factors], 1)
        if step.probabilities is not None:
            places += shares.ravel()[step.alive] @ step.probabilities
        state.advance(step, prior)
        prune(state, prior)
        found.append(posterior_of(state, len(grid.band)))
    return joined(found), Sums(cube, resolved, whole, places, float(weights.sum()))
