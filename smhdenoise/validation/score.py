"""The score that users see for each pick, and the reason for a low one."""

from enum import IntEnum

import numpy as np

from smhdenoise.arrays import Array

#: The odds, in nats, at which the score is 0.75.
SCORE_SCALE = 20.0


class Reason(IntEnum):
    """Why a pick scores below 0.5. Stage files hold the numbers, and STAR files the names."""

    NONE = 0
    FAULTY = 1
    EMPTY = 2
    SMOOTH = 3
    LEFTOVER = 4
    STRONG = 5
    #: In a stage file of version 1.
    UNKNOWN = 6
    #: Of a pick that the model of another run was applied to.
    FOREIGN = 7


MEANINGS = {
    Reason.FAULTY: "the image is constant, or holds NaN, Inf or a hot pixel",
    Reason.EMPTY: "too little of a particle: an empty pick, or a fragment",
    Reason.SMOOTH: "a blob without the particle's detail, such as ice",
    Reason.LEFTOVER: "much is left once the particle is subtracted: an aggregate, an edge or "
    "another molecule",
    Reason.STRONG: "several times the contrast of a particle: ice, an edge or an aggregate",
    Reason.UNKNOWN: "the version that judged it kept no reason",
    Reason.FOREIGN: "the model does not fit its micrograph",
}


def reason_names(reasons: Array) -> Array:
    return np.array([reason.name.lower() for reason in Reason])[reasons]


def scores(odds: Array) -> Array:
    """From 0 to 1, and 0.5 at even odds. Unlike a probability it still ranks the sure cases.

    odds : (n,) in nats, that each pick is a particle. One that was not judged has +inf, and
        scores 0.5.
    """
    bounded = np.nan_to_num(odds.astype(float), posinf=0, neginf=-1e9)
    return (0.5 + 0.5 * bounded / (np.abs(bounded) + SCORE_SCALE)).round(6)
