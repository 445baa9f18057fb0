"""A further estimate that may suit only some of the picks, as a volume suits only one molecule.

Each pick gets the new blend as far as that explains it better than the earlier one. In a mixture
even the blend would pass for some picks of another molecule, so there the newcomer competes alone.
The suited held-out images set the weights.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from smhdenoise.alignment.posterior import NEGLIGIBLE
from smhdenoise.arrays import Array
from smhdenoise.validation.blend import credibility, least_risk_of_images, slopes
from smhdenoise.validation.risk import NOISY, Moments, quadratic
from smhdenoise.validation.significance import TEMPERING, is_significant

#: The estimates that are compared, in their order: the images, the blend so far, and the newcomer.
NAMES = (NOISY, "earlier", "new")
#: The share of the suited picks is estimated as if there were so many more of them, since most
#: sets hold one molecule.
ASSUMED_SUITED = 25
#: A smaller share of the picks is not taken for another molecule.
LEAST_SHARE = 0.12
#: The noise that the earlier blend follows differs between images by about this share of its mean.
UNEVENNESS = 0.25
#: In noise variances, how each ring's weights are pulled toward those of all rings. No weaker pull
#: is tried, since what the lowest rings hold is partly the neighbours, which no fold can reveal.
RING_RIDGE = 0.2


@dataclass(frozen=True)
class Contest:
    """A challenger against the earlier blend, pick by pick.

    challenger : (rings, 3) weights of the estimates `NAMES`.
    penalty : what it gains on an image merely by following its noise, for each unit of the energy
        that it leaves. That energy is the image's own measure of its noise.
    doubt : the standard deviation of that gain between images, in noise variances.
    growth, usual_distance : the earlier blend follows more noise in a pick that has few neighbours,
        and then lies further from the challenger. It follows so much more for each unit of squared
        distance beyond the usual one.
    """

    challenger: Array
    penalty: float
    doubt: float
    growth: float = 0.0
    usual_distance: float = 0.0

    @classmethod
    def of(cls, challenger: Array, images: Moments, counted: Array) -> "Contest":
        """The newcomer follows more of the noise of a pick that it does not suit, which has no
        bearing. So its share of the penalty is that of the half that it suits better."""
        earlier, gains = images.only(NAMES[1]), cls(challenger, 0, 0).gains(images.gram)
        usual, better = (images.pooled(counted * w, 1) for w in (1, gains >= np.median(gains)))
        divergence = np.where(images.only(NAMES[2]), better.divergence, usual.divergence)
        followed = (divergence * (challenger - earlier)).sum()
        left = _distance(usual.gram, images.only(NOISY), challenger)[0]
        doubt = UNEVENNESS * (divergence * earlier).sum()
        distance = _distance(images.gram, earlier, challenger)
        own = (images.divergence * earlier * (1 - challenger)).sum(axis=(1, 2))
        (spread, together), _ = np.cov(distance, own, aweights=counted, bias=True)
        growth, middle = max(together / (spread + 1e-30), 0), np.average(distance, weights=counted)
        return cls(challenger, 2 * followed / (left + 1e-30), doubt, growth, middle)

    def gains(self, gram: Array) -> Array:
        """(k,) how far it lowers each pick's error. gram : from `Estimates.products`."""
        noisy, earlier, _ = np.eye(3)[:, None]
        after = _distance(gram, noisy, self.challenger)
        more = self.growth * (_distance(gram, earlier, self.challenger) - self.usual_distance)
        return _distance(gram, noisy, earlier) + 2 * more - (1 + self.penalty) * after

    def sharpness(self, gram: Array) -> Array:
        """(k,) the nats for each unit of gain. Of two estimates that lie close, the gain tells less
        about which is right than about the noise that they follow."""
        distance = _distance(gram, np.eye(3)[1:2], self.challenger) + 1e-30
        return TEMPERING / 2 * distance / (distance + self.doubt**2)

    def log_ratios(self, gram: Array) -> Array:
        """(k,) in nats, how much each pick speaks for the challenger."""
        return self.sharpness(gram) * self.gains(gram)


@dataclass(frozen=True)
class Suitability:
    """weights : (rings, 3) of the estimates `NAMES`, for a pick that the newcomer suits.
    share : of the picks that it suits; 0 if the held-out images bear out no gain.
    alone : whether the newcomer by itself is better for some of the picks.
    mixed : whether by itself it is worse for so many that they may be another molecule.
    """

    weights: Array
    share: float
    contest: Contest
    alone: bool
    mixed: bool

    def probabilities(self, log_ratios: Array) -> Array:
        return chance_of_suiting(log_ratios, self.share)


def chance_of_suiting(log_ratios: Array, share: float) -> Array:
    """(k,) that a newcomer suits each pick, if it suits this share of them all.

    log_ratios : from `Contest.log_ratios`.
    """
    return expit(log_ratios + logit(share)) if share else np.zeros(len(log_ratios))


def fit_suitability(
    images: Moments, counted: Array, one_molecule: bool = False
) -> tuple[Suitability, Array]:
    """How to blend the newcomer in, and the (k,) weights of the held-out images that it suits.

    images : of the held-out images, for the estimates `NAMES`, by rings of frequency.
    counted : (k,) the probability that each is neither empty nor a gross outlier.
    one_molecule : whether the picks are known to hold no other.
    """
    earlier, new, gram = images.only(NAMES[1]), images.only(NAMES[2]), images.gram
    contest = Contest.of(new, images, counted)
    share, probabilities = _likeliest_share(contest.log_ratios(gram), counted)
    alone = is_significant(counted * probabilities * contest.gains(gram))
    if not ((mixed := share < 1 - LEAST_SHARE and not one_molecule) and alone):
        contest = Contest.of(least_risk_of_images(images, counted, earlier), images, counted)
        share, probabilities = _likeliest_share(contest.log_ratios(gram), counted)
    suited = counted * probabilities

    # The test is of the newcomer itself, not of weights that these images have chosen. But an image
    # counts as suited partly for its noise, and that part of its slope is taken off.
    slope, size = slopes(images, earlier, new)
    across = quadratic(gram, new - earlier, contest.challenger - earlier).sum(axis=1)
    slope -= (1 - probabilities) * 2 * contest.sharpness(gram) * across
    if not (shrinkage := credibility(slope, size, suited)):
        return Suitability(earlier, 0.0, contest, False, mixed), counted
    overall, places = least_risk_of_images(images, suited, earlier), np.linspace(0, 1, len(new))
    by_ring = least_risk_of_images(images, suited, overall, places, np.array([RING_RIDGE]))
    weights = earlier + shrinkage * (by_ring - earlier)
    return Suitability(weights, share, contest, alone, mixed), suited


def _likeliest_share(log_ratios: Array, counted: Array) -> tuple[float, Array]:
    """The share of the suited picks, and the (k,) probability that each is one."""
    shares = np.linspace(NEGLIGIBLE, 1 - NEGLIGIBLE, 200)
    each = np.logaddexp(np.log(shares)[:, None] + log_ratios, np.log1p(-shares)[:, None])
    share = float(shares[np.argmax(each @ counted + ASSUMED_SUITED * np.log(shares))])
    return share, expit(log_ratios + logit(share))


def _distance(gram: Array, first: Array, second: Array) -> Array:
    """(k,) the squared distance between two blends of each image."""
    gap = np.broadcast_to(first - second, gram.shape[1:3])
    return quadratic(gram, gap, gap).sum(axis=1)
