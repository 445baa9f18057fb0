"""From the clues of all picks to the odds of each.

A confirmed volume has its odds from `calibration`. Without one, this is what is left.
Empty picks are told by their evidence, and picks of simulated noise show how many there are. Junk
that has evidence is told by lying far out among the particles of the same set: beyond SIGNIFICANCE
deviations it scores as junk, and beyond GROSS it takes no part in any model and is not drawn.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from smhdenoise.arrays import Array
from smhdenoise.robust import location_and_spread
from smhdenoise.validation.calibration import Calibration
from smhdenoise.validation.clues import Clues
from smhdenoise.validation.decoys import Decoy
from smhdenoise.validation.score import Reason
from smhdenoise.validation.significance import GROSS, SIGNIFICANCE, TEMPERING

#: The picks of simulated noise. They give its median evidence to an eighth of its deviation.
DECOYS = 96
#: The least and the largest share of the picks that is taken to be empty.
EMPTY_SHARES = (0.005, 0.9)
#: In strong images a rare view or state lies far out too, so each clue's deviation has a floor.
#: That of the leftover is a share of a particle's power.
LEAST_LEFTOVER_SPREAD = 0.1
#: That of the smoothness and of the contrast, which are logarithms of ratios.
LEAST_RATIO_SPREAD = 0.3
#: That of the amplitude, which is about 1.
LEAST_AMPLITUDE_SPREAD = 0.14
#: In nats. To blank a particle is worse than to draw one too many, so a pick's estimate is halved
#: only when the odds are this far against it.
BENEFIT_OF_DOUBT = 4.0
#: No clue tells an aggregate from one particle with ice or a neighbour on it. So it ranks above
#: other junk, as if this share were the latter.
COVERED = 0.25
#: The reason that users are given for each `Decoy` of junk.
_REASONS = np.array([Reason.EMPTY, Reason.EMPTY, Reason.SMOOTH, Reason.LEFTOVER])


@dataclass(frozen=True)
class Verdict:
    """(n,) each. odds : in nats, that the pick is one particle. reason : a `Reason`.
    presence : the factor of its estimate, which is near 1 for a pick in doubt.
    probability : that it is a particle, if decoys have calibrated that. The odds are then even
        where this is 0.5, and above that they only rank the picks.
    """

    odds: Array
    reason: Array
    presence: Array
    probability: Array | None = None


def odds_against_junk(deviations: Array, limit: float) -> Array:
    """In nats, for a pick that lies so far above the usual particle. Particles are taken to be
    Gaussian, and junk to be spread evenly, at the density that particles have at the limit."""
    return (limit**2 - np.maximum(deviations, 0) ** 2) / 2


def plausibility(deviations: Array) -> Array:
    """The probability that a pick that lies so far above the usual particle is no gross outlier."""
    return expit(odds_against_junk(deviations, GROSS))


def evidence_at_even_odds(evidence: Array, of_decoys: Array) -> float:
    """The evidence at which a pick is as likely empty as not.

    Half of the empty picks have less than the median decoy, and hardly any particle has. That gives
    their share, and so the prior odds. But faint particles are estimated poorly and get too little
    evidence, so no more picks are called empty than twice that share.
    """
    share = np.clip(2 * np.mean(evidence < np.median(of_decoys)), *EMPTY_SHARES)
    cautious = max(np.quantile(evidence, min(2 * share, 1)), np.quantile(of_decoys, 0.75))
    return float(min(logit(share), cautious))


@dataclass(frozen=True)
class Standard:
    """The usual particle of a set, against which any pick of that specimen can be judged.

    even_odds : from `evidence_at_even_odds`.
    middles, spreads : (4,) of its leftover, its smoothness, its contrast and its amplitude.
    """

    even_odds: float
    middles: Array
    spreads: Array

    @classmethod
    def of(
        cls, clues: Clues, even_odds: float, counted: Array, roughness: float = 1.0
    ) -> "Standard":
        """counted : (n,) mask of the picks that may set the standard.
        roughness : how many times more of a rare view the estimate leaves than a volume would.
        """
        against_empty = clues.evidence - even_odds
        usual = counted & (against_empty >= min(np.median(against_empty[counted]), 0))
        one_particle = np.median(clues.strength[usual]) / np.exp(np.median(clues.leftover[usual]))
        least_leftover = np.log1p(LEAST_LEFTOVER_SPREAD * roughness * one_particle) + 1e-6
        least = least_leftover, LEAST_RATIO_SPREAD, LEAST_RATIO_SPREAD, LEAST_AMPLITUDE_SPREAD
        middles, spreads = np.array([location_and_spread(v[usual]) for v in _measures(clues)]).T
        return cls(even_odds, middles, np.maximum(spreads, least))

    def deviations(self, clues: Clues) -> Array:
        """(4, n) how far each pick lies above the usual particle, in its standard deviations."""
        return (_measures(clues) - self.middles[:, None]) / self.spreads[:, None]


def _measures(clues: Clues) -> Array:
    return np.array([clues.leftover, clues.smoothness, clues.contrast, clues.amplitude])


def judge(clues: Clues, standard: Standard, calibration: Calibration | None = None) -> Verdict:
    """calibration : from decoys, if the model is good enough to make decoys of every kind."""
    against_empty = clues.evidence - standard.even_odds
    leftover, smoothness, contrast, amplitude = standard.deviations(clues)
    contrast = np.maximum(contrast, 0)
    deviations = {
        Reason.LEFTOVER: leftover,
        Reason.SMOOTH: smoothness,
        Reason.EMPTY: -amplitude,
        # A strong pick is the more suspect if its spectrum is unusual too, in either way.
        Reason.STRONG: np.hypot(contrast, np.minimum(np.abs(smoothness), contrast)),
    }
    if calibration is not None:  # the decoys' regression would take the strongest for the surest
        deviations[Reason.STRONG] = -deviations[Reason.EMPTY]
    table = np.array(list(deviations.values()))
    worst, culprit = table.max(axis=0, initial=0), np.array(list(deviations))[table.argmax(axis=0)]
    against_junk = odds_against_junk(worst, SIGNIFICANCE)
    # Among the kept, one ranks lower for being unusual, and for lying partly outside its pick.
    discount = (1 - (worst / SIGNIFICANCE) ** 2).clip(0) * np.exp(-2 * clues.offset**2)
    if calibration is None:
        odds = np.where(against_empty > 0, against_empty * discount, against_empty)
        outlying, reason = worst > SIGNIFICANCE, np.full(len(odds), Reason.EMPTY)
        presence, probability = expit(against_empty + BENEFIT_OF_DOUBT), None
    else:
        kinds = calibration.log_probabilities
        against = kinds[:, [Decoy.PARTICLE]] - kinds
        # A particle with a blemish is like no decoy, and the regression may put it nearest to ice.
        # But ice lacks detail, so the evidence of a pick with more than usual speaks against ice.
        against[:, Decoy.ICE] += TEMPERING * against_empty.clip(0) * (-smoothness).clip(0, 1)
        odds = -np.logaddexp.reduce(-against[:, Decoy.EMPTY :], axis=1)
        # No decoy is like an edge or another molecule, so a gross outlier stays one.
        outlying, reason = worst > GROSS, _REASONS[against[:, Decoy.EMPTY :].argmin(axis=1)]
        presence = expit(against[:, Decoy.EMPTY] - calibration.bar)
        presence *= expit(against[:, Decoy.ICE] + BENEFIT_OF_DOUBT / 2)
        probability = (expit(odds) * ~outlying).astype(np.float32)
        # Decoys tell particles from junk. Which of the sure ones is better, the evidence tells.
        sure = np.tanh(odds / 2)
        odds = np.where(odds > 0, sure * (1 + against_empty.clip(0) * discount), odds)
        odds = np.maximum(odds, kinds[:, Decoy.AGGREGATE] + np.log(COVERED))
    reason = np.select([outlying, odds < 0], [culprit, reason], Reason.NONE)
    odds = np.where(outlying, np.minimum(odds, against_junk), odds)
    presence *= plausibility(deviations[Reason.LEFTOVER])
    return Verdict(
        odds.astype(np.float32), reason.astype(np.uint8), presence.astype(np.float32), probability
    )
