"""From candidate poses to each image's posterior, by Gauss-Newton steps and Laplace's method."""

from dataclasses import dataclass, fields

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.volume.model import KEPT, Observations, Poses, Prior, Volume
from smhdenoise.volume.poses.candidates import Candidates

#: A pose with less than this share of its image's probability is dropped.
NEGLIGIBLE = 0.01
#: Two poses nearer than this, in radians and as a share of the box, are one.
SAME_TURN, SAME_SHIFT = 0.1, 0.025
#: The poses of an image are weighted by their likelihood to this power. The volume has errors, and
#: real ice is not Gaussian, so the plain likelihood is too sure of which peak is the true one.
TEMPER = 0.35


@dataclass(frozen=True)
class PosePosterior:
    """What is known of n images.

    poses : (n, KEPT), the likeliest first. One with the weight 0 is only a filler.
    evidence : (n,) the log-likelihood, with the pose integrated out, over that of noise alone.
    resolved : (n, 2 + modes) the share of the prior variance that the image has removed, of the
        shift, of the amplitude and of each coordinate.
    misfit : (n,) the logarithm of the power that the likeliest pose leaves, over that of the noise.
    """

    poses: Poses
    evidence: Array
    resolved: Array
    misfit: Array

    @property
    def best(self) -> Poses:
        return self.poses[:, 0]

    def __getitem__(self, rows: Array | slice) -> "PosePosterior":
        return PosePosterior(*(getattr(self, f.name)[rows] for f in fields(self)))


def polish(
    volume: Volume, images: Observations, candidates: Poses, prior: Prior, steps: list[int]
) -> PosePosterior:
    """Climb from each of the (n, c) candidates whose weight is not 0.

    steps : for each step, how many of the band's frequencies it uses. Candidates that fall far
        behind their image's best are dropped on the way.
    """
    state = Candidates(candidates, len(volume.modes))
    for remaining, count in zip(range(len(steps) - 1, -1, -1), steps, strict=True):
        state.climb(volume, images, prior, count)
        margin = -np.log(NEGLIGIBLE) / TEMPER + 2 * remaining, 0.02 * remaining
        state.prune(*margin, KEPT * (1 + remaining), SAME_TURN, SAME_SHIFT, prior.group)
    poses, evidence = state.first(KEPT)
    best = evidence[:, 0]
    weights = np.exp(evidence - best[:, None])
    tempered = weights**TEMPER
    poses.weights[...] = tempered / tempered.sum(axis=1, keepdims=True)
    return PosePosterior(poses, best + np.log(weights.sum(axis=1)), *state.fit_of_first())
