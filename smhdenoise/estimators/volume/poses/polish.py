"""From candidate poses to each image's posterior, by Gauss-Newton steps and Laplace's method."""

from dataclasses import dataclass, replace

from smhdenoise.alignment.posterior import GRID_LOSS, KEPT_POSES, MARGIN, weigh
from smhdenoise.alignment.prior import Fits, Prior, misfit
from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.poses.candidates import Candidates
from smhdenoise.kernels.posing import LONGEST_MOVE, LONGEST_TURN
from smhdenoise.observations.observed import Observations
from smhdenoise.validation.significance import TEMPERING


@dataclass(frozen=True)
class PosePosterior:
    """What is known of n images.

    poses : (n, KEPT_POSES), the likeliest first. One with the weight 0 is only a filler.
    """

    poses: Poses
    fits: Fits

    @property
    def best(self) -> Poses:
        return self.poses[:, 0]

    def __getitem__(self, rows: Array | slice) -> "PosePosterior":
        return PosePosterior(self.poses[rows], self.fits[rows])


def polish(
    volume: Volume, images: Observations, candidates: Poses, prior: Prior, steps: list[int]
) -> PosePosterior:
    """Climb from each of the (n, c) candidates whose weight is not 0.

    images : whose signal is the volume's slices as they are.
    steps : for each step, how many of the band's frequencies it uses.
    """
    state, prior = Candidates(candidates, len(volume.modes)), prior_for(volume, prior)
    for done, count in enumerate(steps, 1):
        state.climb(volume, images, prior, count)
        # Each step halves what a candidate may still lack of its peak. Two within a step are one.
        remaining = len(steps) - done
        lacking, most = GRID_LOSS / 2**done * bool(remaining), KEPT_POSES * (1 + remaining)
        state.prune(MARGIN + remaining, lacking, most, LONGEST_TURN / 2, LONGEST_MOVE, prior.group)
    return posterior_of(state, min(steps[-1], images.data.shape[1]))


def prior_for(volume: Volume, prior: Prior) -> Prior:
    """Without its symmetry, if the modes break that."""
    return replace(prior, group=prior.group[:1]) if volume.copies else prior


def posterior_of(state: Candidates, count: int) -> PosePosterior:
    """Of pruned candidates, whose last step used so many frequencies."""
    (poses, values), (resolved, left) = state.first(KEPT_POSES), state.fit_of_first()
    poses.weights[...], evidence = weigh(values, TEMPERING)
    left, best = misfit(left, count), poses[:, 0]
    return PosePosterior(poses, Fits(evidence, left, best.shifts, best.amplitudes, resolved))
