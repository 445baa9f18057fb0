"""Micrographs that a model does not fit.

A volume draws its own molecule into any blob of about its size, and a pick in doubt gets the
benefit of that doubt. So a micrograph must first show that it holds the model's specimen.
"""

import numpy as np

from smhdenoise.arrays import Array, rows_by_label
from smhdenoise.validation.significance import SIGNIFICANCE

#: A micrograph is foreign if its picks pass for particles less than this share as often as the
#: model's own did. Micrographs of one specimen differ in their junk, but seldom as much.
LEAST_PASSING = 1 / 3
#: Or if those that pass are unlike the model's particles by this many of their standard deviations.
MOST_UNLIKE = 0.7
#: The standard error of a Gaussian's median, over that of its mean.
_MEDIAN_ERROR = np.sqrt(np.pi / 2)
#: The test of a pick, with the arguments of `foreign_picks`. A faulty one is not `tested`.
TEST_DTYPE = np.dtype([("tested", "?"), ("passed", "?"), ("unlikeness", "f8", 2)])


def foreign_among(tests: Array, sources: Array, usual_share: float | None) -> Array:
    """`foreign_picks`, of (n,) records of `TEST_DTYPE`."""
    foreign, own = np.zeros(len(tests), bool), tests["tested"]
    foreign[own] = foreign_picks(
        tests["passed"][own], tests["unlikeness"][own].T, sources[own], usual_share or 0
    )
    return foreign


def foreign_picks(passed: Array, unlikeness: Array, sources: Array, usual_share: float) -> Array:
    """(n,) mask of the picks into which nothing is to be drawn.

    passed : (n,) mask of those that score as particles, each by itself.
    unlikeness : (k, n) how far each lies from the usual particle in k ways, in standard deviations.
    sources : (n,) labels of their micrographs. usual_share : of the model's own picks that passed.
    """
    suspect, usual = np.zeros((2, len(passed)), bool)
    for rows in rows_by_label(sources):
        count, expected = passed[rows].sum(), usual_share * len(rows)
        few = count < min(LEAST_PASSING * expected, expected - SIGNIFICANCE * np.sqrt(expected))
        gap = np.median(unlikeness[:, rows[passed[rows]]], axis=1).max() if count else np.nan
        chance = SIGNIFICANCE * _MEDIAN_ERROR / np.sqrt(max(count, 1))
        suspect[rows] = few or gap > max(MOST_UNLIKE, chance)
        usual[rows] = gap + chance / 2 < MOST_UNLIKE
    # Where most are suspect, one that is too small to tell is no better.
    suspect |= ~usual & (2 * suspect.sum() > len(suspect))
    # Particles among much junk are kept, if they are enough to show that they are usual.
    return suspect & ~(usual & passed)
