"""The sphere's eigenvalues, which should come in groups of 1, 3, 5, 7 and 9."""

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from smhdenoise import Graph
from smhdenoise.arrays import Array

EPSILON = 0.25
SIZES = [1, 3, 5, 7, 9]
#: One more than the groups hold, to show the gap that ends the last.
COUNT = sum(SIZES) + 1


def joint_spectrum(graph: Graph) -> Array:
    """The smallest eigenvalues over all m. Those of −m equal those of m, so m > 0 counts twice."""
    last = len(SIZES)
    values = [graph.harmonics(m, last + 2 - m)[0] for m in range(last + 2)]
    return np.sort(np.concatenate(values + values[1:]))[:COUNT]


def group_sizes(values: Array) -> list[int]:
    """The sizes of the groups that the five widest gaps leave."""
    ends = np.sort(np.argsort(np.diff(values))[-len(SIZES) :]) + 1
    return np.diff(ends, prepend=0).tolist()


def scatter(values: Array) -> float:
    """The rms distance of the eigenvalues from the mean of the group that they belong in."""
    groups = np.split(values, np.cumsum(SIZES))[:-1]
    return float(np.sqrt(np.mean(np.concatenate([g - g.mean() for g in groups]) ** 2)))


def draw(axes: Axes, values: Array, title: str, epsilon: float = EPSILON) -> None:
    """The eigenvalues, over their limits for infinitely many even points."""
    degree = np.arange(len(SIZES))
    limits = 1 - special.ive(degree + 0.5, 2 / epsilon) / special.ive(0.5, 2 / epsilon)
    axes.hlines(limits, degree**2 + 0.5, (degree + 1) ** 2 + 0.5, color="0.6", label="N = ∞, even")
    axes.plot(np.arange(1, COUNT), values[:-1], ".", label="measured")
    axes.set(title=title, xlabel="index", ylabel="eigenvalue")
    axes.legend(loc="upper left")
