"""A further estimate that may suit only some of the picks, as a volume suits only one molecule.

Each pick gets the new blend as far as that explains it better than the blend so far. The weights
and the share of the suited picks are fitted in turn, on held-out images.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.alignment.posterior import NEGLIGIBLE
from smhdenoise.arrays import Array
from smhdenoise.logistic import expit, logit
from smhdenoise.robust import location_and_spread
from smhdenoise.validation.blend import credibility, least_risk_of_images, slopes
from smhdenoise.validation.risk import NOISY, Moments, quadratic
from smhdenoise.validation.significance import TEMPERING

#: The estimates that are compared, in their order: the images, the blend so far, and the newcomer.
NAMES = (NOISY, "earlier", "new")
#: The share of the suited picks is estimated as if there were so many more of them, since most
#: sets hold one molecule.
ASSUMED_SUITED = 25
#: Rounds of fitting the weights and that share in turn.
ROUNDS = 4
#: In noise variances, how each ring's weights are pulled toward those of all rings. No weaker pull
#: is tried, since what the lowest rings hold is partly the neighbours, which no fold can reveal.
RING_RIDGE = 0.2


@dataclass(frozen=True)
class Suitability:
    """weights : (cells, 3) of the estimates `NAMES`, for a pick that the newcomer suits.
    share : of the picks that it suits; 0 if the held-out images bear out no gain.
    penalty : what the new blend gains on an image merely by following its noise, for each unit of
        the energy that the blend leaves. That energy is the image's own measure of its noise.
    doubt : the standard deviation between images of the noise that the new blend follows beyond
        the earlier one, in noise variances.
    """

    weights: Array
    share: float
    penalty: float = 0.0
    doubt: float = 0.0

    def log_ratios(self, gram: Array) -> Array:
        """(k,) in nats, how much each pick speaks for the new blend and against the earlier one.

        gram : (k, cells, 3, 3) from `Estimates.products`.
        """
        noisy, earlier = np.zeros((2, *self.weights.shape))
        noisy[:, 0] = earlier[:, 1] = 1
        before, after, distance = (
            quadratic(gram, gap, gap).sum(axis=1)
            for gap in (noisy - earlier, noisy - self.weights, self.weights - earlier)
        )
        return TEMPERING * self.reliability(distance) * (before - after - self.penalty * after) / 2

    def reliability(self, distance: Array) -> Array:
        """From 0 to 1: how far the gain of an image tells two blends apart that lie at this squared
        distance, and is not merely the noise that they follow."""
        return (distance + 1e-30) / (distance + self.doubt**2 + 1e-30)

    def probabilities(self, log_ratios: Array) -> Array:
        """(k,) that the newcomer suits each pick."""
        return expit(log_ratios + logit(self.share)) if self.share else np.zeros(len(log_ratios))


def fit_suitability(images: Moments, counted: Array) -> tuple[Suitability, Array]:
    """How to blend the newcomer in, and the (k,) weights of the held-out images that it suits.

    images : of the held-out images, for the estimates `NAMES`, by rings of frequency.
    counted : (k,) the probability that each is neither empty nor a gross outlier.
    """
    earlier, new = images.only(NAMES[1]), images.only(NAMES[2])
    # It may be better for some of the picks, or else improve all of them a little.
    starts = new, least_risk_of_images(images, counted, earlier)
    found = max((_fitted(start, images, counted) for start in starts), key=lambda pair: pair[1])[0]
    probabilities = found.probabilities(found.log_ratios(images.gram))
    suited = counted * probabilities

    # The test is of the newcomer itself, not of weights that these images have chosen. But an image
    # counts as suited partly for its noise, and that part of its slope is taken off.
    (slope, size), change = slopes(images, earlier, new), found.weights - earlier
    distance, across = (
        quadratic(images.gram, v, change).sum(axis=1) for v in (change, new - earlier)
    )
    slope -= (1 - probabilities) * TEMPERING * found.reliability(distance) * across
    if not (shrinkage := credibility(slope, size, suited)):
        return replace(found, weights=earlier, share=0.0), counted
    places = np.linspace(0, 1, len(earlier))
    by_cell = least_risk_of_images(images, suited, found.weights, places, np.array([RING_RIDGE]))
    weights = earlier + shrinkage * (by_cell - earlier)
    return replace(_calibrated(weights, images, suited), share=found.share), suited


def _calibrated(weights: Array, images: Moments, suited: Array) -> Suitability:
    """With the penalty and the doubt that these weights have on the suited images."""
    followed = np.vecdot(images.divergence, weights - images.only(NAMES[1])).sum(axis=1)
    gap = images.only(NOISY) - weights
    left = quadratic(images.gram, gap, gap).sum(axis=1)
    penalty = 2 * (suited @ followed) / (suited @ left + 1e-30)
    return Suitability(weights, 0.5, float(penalty), location_and_spread(followed)[1])


def _fitted(weights: Array, images: Moments, counted: Array) -> tuple[Suitability, float]:
    """From these first weights. Also gives the log-likelihood of the images."""
    shares, suited = np.linspace(NEGLIGIBLE, 1 - NEGLIGIBLE, 200)[:, None], counted
    for done in range(ROUNDS):
        weights = least_risk_of_images(images, suited, images.only(NAMES[1])) if done else weights
        found = _calibrated(weights, images, suited)
        log_ratios = found.log_ratios(images.gram)
        likelihoods = np.logaddexp(np.log(shares) + log_ratios, np.log1p(-shares)) @ counted
        likelihoods += ASSUMED_SUITED * np.log(shares[:, 0])
        found = replace(found, share=float(shares[likelihoods.argmax(), 0]))
        suited = counted * found.probabilities(log_ratios)
    return found, float(likelihoods.max())
