"""From the clues of all picks to the odds of each.

Empty picks are told by their evidence, and picks of simulated noise show how many there are. Junk
with evidence is told by lying far out among the particles of the same set.
"""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.logistic import expit, logit
from smhdenoise.pipeline.judging.clues import Clues
from smhdenoise.pipeline.score import Reason
from smhdenoise.robust import location_and_spread

#: The picks of simulated noise.
BLANKS = 96
#: Limits on the share of empty picks.
EMPTY_RANGE = (0.005, 0.9)
#: A pick this many deviations above the usual particle is junk, and each further one costs so many
#: nats. It is blanked only from the last number on.
DEVIATIONS, STEEPNESS, GROSS = 3.0, 10.0, 7.0
#: In strong images a rare view or state lies far out too. So a deviation of the leftover is at
#: least this share of a particle, and one of each other clue has a floor too.
LEAST_LEFTOVER, LEAST_SMOOTHNESS, LEAST_CONTRAST, LEAST_AMPLITUDE = 0.1, 0.25, 0.35, 0.14
#: A pick is half blanked at these odds, in nats, and its presence grows e-fold over so many.
DOUBT, SOFTNESS = -2.5, 0.6
#: A pick that lies far out is surely junk below these odds.
SURELY = -6.0


@dataclass(frozen=True)
class Verdict:
    """(n,) each. odds : in nats, that the pick is one particle. reason : a `Reason`.
    presence : the factor of its estimate, which is near 1 for a pick in doubt.
    """

    odds: Array
    reason: Array
    presence: Array


def even_evidence(evidence: Array, of_noise: Array) -> float:
    """The evidence at which a pick is as likely empty as not.

    Half of the empty picks have less than noise usually has, and hardly any other, which gives
    their share and so the prior odds. But faint particles are estimated poorly and get too little
    evidence, so no more picks are called empty than twice that share.
    """
    share = np.clip(2 * np.mean(evidence < np.median(of_noise)), *EMPTY_RANGE)
    cautious = max(np.quantile(evidence, min(2 * share, 1)), np.quantile(of_noise, 0.75))
    return float(min(logit(share), cautious))


def judge(clues: Clues, even: float, counted: Array, roughness: float = 1.0) -> Verdict:
    """even : from `even_evidence`. counted : (n,) mask of the picks that set the standard.
    roughness : a factor on `LEAST_LEFTOVER`.
    """
    base = clues.evidence - even
    usual = counted & (base >= min(np.median(base[counted]), 0))
    share = roughness * np.median(clues.strength[usual]) / np.exp(np.median(clues.leftover[usual]))
    smoothness = _deviations(clues.smoothness, usual, LEAST_SMOOTHNESS)
    contrast = np.maximum(_deviations(clues.contrast, usual, LEAST_CONTRAST), 0)
    deviations = {
        Reason.LEFTOVER: _deviations(clues.leftover, usual, np.log1p(LEAST_LEFTOVER * share)),
        Reason.SMOOTH: smoothness,
        Reason.EMPTY: _deviations(-clues.amplitude, usual, LEAST_AMPLITUDE),
        # A strong pick is the more suspect if its spectrum is unusual too, in either way.
        Reason.STRONG: np.hypot(contrast, np.minimum(np.abs(smoothness), contrast)),
    }
    table = np.array(list(deviations.values()))
    worst, culprit = table.max(axis=0, initial=0), np.array(list(deviations))[table.argmax(axis=0)]
    # Among the kept, one ranks lower for being unusual, and for lying partly outside its pick.
    discount = (1 - (worst / DEVIATIONS) ** 2) * np.exp(-2 * clues.offset**2)
    outlying = worst > DEVIATIONS
    odds = np.where(base > 0, base * discount, base)
    odds = np.where(outlying, np.minimum(base, STEEPNESS * (DEVIATIONS - worst)), odds)
    reason = np.select([outlying, base < 0], [culprit, Reason.EMPTY], Reason.NONE)
    presence = expit((base - DOUBT) / SOFTNESS) * expit(4 * (GROSS - table[0]))
    return Verdict(odds.astype(np.float32), reason.astype(np.uint8), presence.astype(np.float32))


def _deviations(values: Array, usual: Array, least: float) -> Array:
    middle, spread = location_and_spread(values[usual])
    return (values - middle) / max(spread, least, 1e-6)
