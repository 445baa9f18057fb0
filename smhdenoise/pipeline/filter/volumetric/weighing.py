"""The weights of the volume's estimate and the graph's: by risk for each frequency, and for each
pick by which of the two explains it.

The risk is that of `filters.risk`. Its errors are a hundredth of the noise here, so the noise is
measured anew, in what the volume leaves of the images that it explains.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from smhdenoise.arrays import Array
from smhdenoise.logistic import expit, logit
from smhdenoise.pipeline.filter.volumetric.probing import RingSums
from smhdenoise.pipeline.filter.volumetric.slicing import Rivalry

#: Both estimates have errors of their own, so an advantage in log-likelihood counts by this share.
TEMPERING = 0.5
#: How far the noise that the graph follows differs between images, as a share of its mean.
UNEVEN = 0.25
#: Limits on the share of the particles that a volume is taken to explain.
SHARE_RANGE = (0.01, 0.99)
#: That share is estimated as if so many more images were explained: most sets hold one molecule.
AS_ONE = 25
#: A volume that explains less than this share is dropped.
LEAST_EXPLAINED = 0.1
#: So is one that leaves this much more of the images than the graph does, as a share.
MOST_LAG = 0.1
#: Sums are pooled over rings with this deviation. A ring's weights are drawn to those of all rings
#: by so many noise variances: the lowest rings hold too little to be weighed alone, and removing
#: the CTF would magnify the mistake.
POOLING, RIDGE = 1.0, np.array([0.02, 2.0])
#: Few images judge less surely, so both are drawn by this much more, over their number.
SAMPLING_RIDGE = 100.0
#: An image with this many times the usual power is junk, and would drown the others in every sum.
GROSS = 4.0
#: A gain is believed if it is so many standard errors, and this share of the graph's error.
ERRORS, LEAST_GAIN = 2.0, 0.03


@dataclass(frozen=True)
class Weighing:
    """weights : (rings, 2) as in `Blend`.
    share : of the particles, that the volume explains.
    handicap : (rings,) the advantage that it has merely by following the noise, for each unit
        of the power that it leaves. That power is the image's own measure of its noise.
    doubt : the deviation of that advantage between images.
    head_start : in nats, what the volume is granted against the graph.
    by_blending : in nats, what the blend gains on the volume alone.
    offset : as in `Blend`.
    gains : whether held-out images are better off with it.
    signal, error : (rings,) mean energies of an explained particle, as the u of `imaging.transfer`.
    own : (rings,) the same of the volume's estimate alone.
    """

    weights: Array
    share: float
    handicap: Array
    doubt: float
    head_start: float
    by_blending: float
    offset: float
    gains: bool
    signal: Array
    error: Array
    own: Array

    def favor(self, rivalry: Rivalry) -> Array:
        """(k,) in nats, how much each pick speaks for the volume and against the graph."""
        return _log_ratio(rivalry, self.handicap, self.doubt, self.head_start)

    def trust(self, favor: Array) -> Array:
        """(k,) the probability that the volume explains each pick."""
        return expit(favor + logit(self.share))


def weigh(sums: RingSums) -> Weighing:
    """A volume that alone is nowhere better than the graph may still better it in a blend."""
    alone = _weigh(sums, 0.0)
    # The noise is measured in what the volume leaves, so that must be little more than the graph's.
    lag = -2 * np.median(sums.rivalry.advantage) / np.median(sums.rivalry.left.sum(axis=1))
    if alone.gains or lag > MOST_LAG:
        return alone
    blend = _weigh(sums, _weigh(sums, np.inf).by_blending)
    return blend if blend.gains else alone


def _weigh(sums: RingSums, head_start: float) -> Weighing:
    power = sums.rivalry.left.sum(axis=1)
    ordinary = power <= GROSS * np.median(power)
    counted = expit(sums.odds) * ordinary + 1e-9
    divergence, freedom = (np.average(v, 0, counted) for v in (sums.divergence, sums.freedom))
    # The volume follows more of the noise of an image that is not its own, but that has no bearing.
    suited = sums.rivalry.advantage >= np.median(sums.rivalry.advantage)
    divergence[0] = np.average(sums.divergence[:, 0], 0, counted * suited)
    handicap = (divergence[0] - divergence[1]) / np.maximum(
        freedom - divergence[0], freedom / 2 + 1e-30
    )
    rivalry, doubt, share = sums.rivalry, UNEVEN * float(divergence[1].sum()), 0.9
    for _ in range(20):
        trust = expit(_log_ratio(rivalry, handicap, doubt, head_start) + logit(share)) * ordinary
        share = float(np.clip((trust.sum() + AS_ONE) / (len(trust) + AS_ONE), *SHARE_RANGE))

    gram, match, divergence, left, freedom = (
        np.average(values, 0, trust * counted + 1e-30)
        for values in (sums.gram, sums.match, sums.divergence, rivalry.left, sums.freedom)
    )
    # What the volume leaves lacks the noise that it has followed.
    divergence = divergence * left / np.maximum(freedom - divergence[0], freedom / 2 + 1e-30)
    with_truth = match - divergence
    ridge = RIDGE + SAMPLING_RIDGE / len(trust)
    overall = _least_risk(gram.sum(axis=2), with_truth.sum(axis=1), np.array([1.0, 0.0]), ridge)
    pairs = zip(_pooled(gram).T, _pooled(with_truth).T, strict=True)
    blend = np.array([_least_risk(normal, right, overall, ridge) for normal, right in pairs])

    # For a posterior mean the error is the noise that it follows, which is known far better than
    # Stein's sum.
    error = np.maximum(np.vecdot(blend, divergence.T), 0)
    energy = np.einsum("rj,jkr,rk->r", blend, gram, blend)
    alone = gram[0, 0].sum() - 2 * with_truth[0].sum()
    by_blending = alone - energy.sum() + 2 * (blend * with_truth.T).sum()
    fair = (divergence[0] - divergence[1]) / np.maximum(left, 1e-30)
    gain = trust * (2 * (rivalry.advantage - rivalry.left @ fair) + by_blending)
    # The divergences have a sampling error too, which the handicap hides.
    followed = 2 * trust * np.einsum("kjr,rj->k", sums.divergence, blend - [0, 1])
    # A rare jump of a pose has lowered the mean already, and must not count against it twice.
    followed = np.minimum(followed, np.quantile(followed, 0.95))
    error_of_gain = np.sqrt((gain.var() + followed.var()) / len(gain))
    least = max(ERRORS * error_of_gain, LEAST_GAIN * divergence[1].sum())
    gains = bool(gain.mean() > least and trust.mean() >= LEAST_EXPLAINED)
    offset = float(
        np.average(
            sums.levels[:, 0] - sums.levels[:, 1:] @ blend[0], weights=trust * counted + 1e-30
        )
    )
    return Weighing(
        blend.astype(np.float32),
        share,
        handicap,
        doubt,
        head_start,
        float(by_blending) / 2,
        offset,
        gains,
        energy + error,
        error,
        gram[0, 0],
    )


def _log_ratio(rivalry: Rivalry, handicap: Array, doubt: float, head_start: float) -> Array:
    """(k,) in nats, for the volume being right against the graph being right."""
    telling = (rivalry.distance + 1e-30) / (rivalry.distance + doubt**2 + 1e-30)
    return TEMPERING * telling * (rivalry.advantage - rivalry.left @ handicap + head_start)


def _pooled(values: Array) -> Array:
    return ndimage.gaussian_filter1d(values, POOLING, mode="constant")


def _least_risk(normal: Array, right: Array, start: Array, ridge: Array) -> Array:
    """(2,) weights from 0 to 1 for these normal equations, drawn toward `start` by a (2,) ridge."""
    ridge = ridge + 1e-5 * np.trace(normal)
    factor = np.linalg.cholesky(normal + np.diag(ridge))
    return optimize.lsq_linear(
        factor.T, np.linalg.solve(factor, right + ridge * start), (0, 1), "bvls"
    ).x
