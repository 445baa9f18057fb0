"""The odds of each kind of pick, learnt on decoys.

A logistic regression tells the kinds of decoy apart by their clues. The set's own picks then give
the share of each kind, and so the prior odds. Real particles are never quite like their decoys, so
the regression is made twice: the second time on decoys that are moved and scattered as those are.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from smhdenoise.arrays import Array
from smhdenoise.validation.clues import Clues
from smhdenoise.validation.decoys import Decoy
from smhdenoise.validation.significance import GROSS, SIGNIFICANCE

#: The steps of Newton's method for the regression, and of expectation-maximisation for the shares.
STEPS = 12, 50
#: The most picks from which the shares are learnt.
MOST_PICKS = 10_000
#: The decoys are moved by this share of their gap to the picks that pass for particles. The rest of
#: it is due to junk that passes too.
FOLLOWED = 2 / 3
#: On average, no more than this share of an estimate's energy is drawn into an empty pick. Such an
#: estimate has about half the energy of a particle.
PHANTOM = 0.08


@dataclass(frozen=True)
class Calibration:
    """log_probabilities : (n, len(Decoy)) that each pick is of each kind.
    bar : the odds against being empty, in nats, at which a pick is drawn at half its strength.
    """

    log_probabilities: Array
    bar: float


@dataclass(frozen=True)
class Calibrator:
    """Gives the `Calibration` of any picks of one specimen.

    center, whitening : take the features of a pick to those of the regression.
    weights, priors : of that regression, and the logarithm of each kind's share.
    """

    center: Array
    whitening: Array
    weights: Array
    priors: Array
    bar: float

    @classmethod
    def of(
        cls, picks: Clues, decoys: Clues, kinds: Array, rng: np.random.Generator
    ) -> "Calibrator":
        """From the clues of n picks, and those of decoys of these kinds."""
        real, made = _features(picks), _features(decoys)
        usual = made[kinds == Decoy.PARTICLE]
        # The noise level is known only roughly, and all of that error is in what is left over.
        center = usual.mean(axis=0)
        center[0] -= np.median(usual[:, 0]) - np.median(real[:, 0])
        scatter = np.cov(usual.T) + 1e-9 * np.eye(usual.shape[1])
        whitening = np.linalg.inv(np.linalg.cholesky(scatter)).T
        real, made = (real - center) @ whitening, (made - usual.mean(axis=0)) @ whitening
        some = real[:: -(-len(real) // MOST_PICKS)]

        weights = _regression(made, kinds)
        shares = _shares(_terms(some) @ weights)
        ours, theirs = (
            np.exp(_normalized(_terms(values) @ weights + np.log(shares))[:, Decoy.PARTICLE])
            + 1e-12
            for values in (some, made)
        )
        theirs *= shares[kinds]
        gap = np.average(some, 0, ours) - np.average(made, 0, theirs)
        excess, axes = np.linalg.eigh(
            np.cov(some.T, aweights=ours) - np.cov(made.T, aweights=theirs)
        )
        made = made + FOLLOWED * gap * (kinds != Decoy.EMPTY)[:, None]
        made += rng.standard_normal(made.shape) @ (axes * np.sqrt(np.maximum(excess, 0))).T

        weights = _regression(made, kinds)
        priors = np.log(_shares(_terms(some) @ weights))
        empty = _terms(made[kinds == Decoy.EMPTY]) @ weights + priors
        odds, bars = empty[:, Decoy.PARTICLE] - empty[:, Decoy.EMPTY], np.linspace(0, SIGNIFICANCE)
        drawn = (expit(odds[:, None] - bars) ** 2).mean(axis=0)
        bar = bars[drawn <= PHANTOM].min(initial=bars[-1])
        return cls(center, whitening, weights, priors, float(bar))

    def __call__(self, picks: Clues) -> Calibration:
        terms = _terms((_features(picks) - self.center) @ self.whitening)
        return Calibration(_normalized(terms @ self.weights + self.priors), self.bar)


def _features(clues: Clues) -> Array:
    """(n, features). A particle's evidence is about half its energy, give or take the root."""
    energy = clues.energy + 1e-6
    surprise = (clues.evidence - energy / 2) / np.sqrt(energy)
    return np.column_stack([clues.leftover, surprise, np.log(energy), clues.excess]).astype(float)


def _terms(features: Array) -> Array:
    """All products of up to two features. Those that lie far out are drawn in."""
    x = GROSS * np.arcsinh(features / GROSS)
    first, second = np.triu_indices(x.shape[1])
    return np.column_stack([np.ones(len(x)), x, x[:, first] * x[:, second] / (GROSS / 2)])


def _normalized(values: Array) -> Array:
    """(n, k) logarithms, of probabilities that sum to 1 in each row."""
    return values - np.logaddexp.reduce(values, axis=1, keepdims=True)


def _regression(features: Array, kinds: Array) -> Array:
    """(terms, len(Decoy)) the likeliest weights, each under a Gaussian prior of variance 1."""
    terms, count = _terms(features), len(Decoy)
    weights, truth = np.zeros((terms.shape[1], count)), np.eye(count)[kinds]

    def loss(weights: Array) -> float:
        return float(np.sum(weights**2) / 2 - np.sum(truth * _normalized(terms @ weights)))

    for _ in range(STEPS[0]):
        p = np.exp(_normalized(terms @ weights))
        joint = (terms[:, :, None] * p[:, None]).reshape(len(terms), -1)
        curvature = np.eye(weights.size) - joint.T @ joint
        for kind in Decoy:
            curvature[kind::count, kind::count] += (terms * p[:, [kind]]).T @ terms
        step = np.linalg.solve(curvature, (terms.T @ (truth - p) - weights).ravel())
        weights = min((weights + step.reshape(weights.shape) / 4**k for k in range(3)), key=loss)
    return weights


def _shares(log_likelihoods: Array) -> Array:
    """The likeliest share of each kind among picks with these (n, len(Decoy)) values."""
    likelihoods, shares = np.exp(_normalized(log_likelihoods)), np.full(len(Decoy), 1 / len(Decoy))
    for _ in range(STEPS[1]):
        counts = shares * ((1 / (likelihoods @ shares)) @ likelihoods)
        shares = (counts + 1) / (counts + 1).sum()
    return shares
