"""Choose ε and λc by held-out likelihood, as in the paper's Appendix A."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smhdenoise import checks
from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.graph.likelihood import log_likelihood
from smhdenoise.graph.normalization import Normalization
from smhdenoise.library.build import weigh
from smhdenoise.library.graph import FilterMethod, Graph


class Tuning(NamedTuple):
    """The best ε and λc, and J of eq. (70) for every candidate, (epsilons, cutoffs)."""

    epsilon: float
    cutoff: float
    scores: Array


def tune_by_likelihood(
    x: ArrayLike,
    m: ArrayLike,
    noise_variance: float,
    epsilons: ArrayLike,
    cutoffs: ArrayLike,
    *,
    held_out: float = 0.2,
    seed: int = 0,
    method: FilterMethod = "eigenvectors",
    n_angles: int = 256,
    debias: bool = False,
    mirrors: bool = False,
    neighbors: int | None = None,
    normalization: Normalization = "none",
) -> Tuning:
    """Denoise most points at each ε and λc, and see which best explains the rest: eq. (71).

    x, m : (n, d) noisy points and (d,) their frequencies.
    noise_variance : σ² of each real and each imaginary part. For the coefficients of this
        package's bases, it is the variance of a pixel or sample.
    epsilons, cutoffs : the candidates. Good values of ε are a few times σ²·√(2d); see eq. (66).
    held_out : the share of the points, drawn with `seed`, that is set aside.
    The other options are those of `steerable_graph` and `Graph.filter`.
    """
    x, m = checks.points("x", x, m)
    noise_variance = checks.positive("noise_variance", noise_variance)
    epsilons, cutoffs = checks.positives("epsilons", epsilons), checks.positives("cutoffs", cutoffs)
    count = round(checks.positive("held_out", held_out) * len(x))
    if not 1 <= count <= len(x) - 2:
        raise InputError(
            f"held_out={held_out} sets aside {count} of {len(x)} points. At least one must be "
            "set aside and at least two left."
        )
    order = np.random.default_rng(checks.whole("seed", seed, 0)).permutation(len(x))
    test, train = x[order[:count]], x[order[count:]]
    weights = weigh(
        train, m, epsilons[0], n_angles, debias, mirrors, neighbors, normalization, "all"
    )
    scores = np.empty((len(epsilons), len(cutoffs)))
    for row, epsilon in zip(scores, epsilons, strict=True):
        fits = Graph(replace(weights, epsilon=float(epsilon))).filter(cutoffs, method=method)
        row[:] = [
            log_likelihood(test, fit, m, noise_variance, n_angles=n_angles, mirrors=mirrors)
            for fit in fits
        ]
    i, j = np.unravel_index(scores.argmax(), scores.shape)
    return Tuning(float(epsilons[i]), float(cutoffs[j]), scores)
