"""The paper's Appendix A in the pipeline: ε and λc by the likelihood of held-out images."""

from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.estimators.graph.width import Kernel
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.likelihood import log_likelihood
from smhdenoise.graph.truncate import truncate_by_polynomial
from smhdenoise.pipeline.harmonics.weights import weigh
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: The cut-offs that are tried, here and by the estimated error.
CUTOFFS = np.linspace(0.08, 0.85, 11)
#: The values of ε that are tried, as multiples of the one that the noise suggests.
EPSILON_FACTORS = 1.6 ** np.arange(-1, 4)
#: The images whose likelihood is taken: a tenth, up to this many. Each meets all the others.
MOST_HELD_OUT = 400
#: The rotations over which their likelihood is summed.
LIKELIHOOD_ANGLES = 128


def by_likelihood(
    points: Array,
    point_m: Array,
    y: Array,
    m: Array,
    edges: Edges,
    kernel: Kernel,
    settings: Settings,
    rng: np.random.Generator,
    runtime: Runtime,
) -> tuple[float, float]:
    """The likeliest ε and λc (eq. 71); one that the settings give is kept.

    points, point_m : the images as the distance sees them. y, m : their plain coefficients.
    """
    if settings.epsilon and settings.cutoff:
        return settings.epsilon, settings.cutoff
    epsilons = [settings.epsilon] if settings.epsilon else kernel.epsilon * EPSILON_FACTORS
    cutoffs = np.array([settings.cutoff]) if settings.cutoff else CUTOFFS
    train = training_mask(len(y), rng)
    among = edges.among(train)
    scores = []
    for epsilon in runtime.steps(list(epsilons), "Tuning"):
        trial = replace(kernel, epsilon=float(epsilon), highest=int(m.max()))
        with runtime.scratch(8 * len(among) * (trial.highest + 4)) as scratch:
            graph = weigh(points[train], point_m, among, trial, StoredGraph(scratch), runtime)
            scores.append(score(graph, y[train], y[~train], m, cutoffs, runtime))
    i, j = np.unravel_index(np.argmax(scores), (len(epsilons), len(cutoffs)))
    return float(epsilons[i]), float(cutoffs[j])


def training_mask(n: int, rng: np.random.Generator) -> Array:
    return rng.permutation(n) >= np.clip(n / 10, 1, MOST_HELD_OUT)


def score(
    graph: StoredGraph, y: Array, held_out: Array, m: Array, cutoffs: Array, runtime: Runtime
) -> list[float]:
    """The log-likelihood J (eq. 70) of the held-out images, given y filtered at each cut-off."""
    tasks = ((graph.weights(k), y[:, columns]) for k, columns in columns_by_frequency(m))
    parts = list(runtime.map(_filter, tasks, (graph.edges, graph.degrees, cutoffs)))
    fits = (np.hstack([part[index] for part in parts]) for index in range(len(cutoffs)))
    return list(runtime.map(_likelihood, fits, (held_out, m, bool(graph.edges.mirrored.any()))))


def _filter(shared: tuple[Edges, Array, Array], task: tuple[Array, Array]) -> Array:
    edges, degrees, cutoffs = shared
    weights, y = task
    return truncate_by_polynomial(edges.matrix(weights), degrees, y, cutoffs)


def _likelihood(shared: tuple[Array, Array, bool], denoised: Array) -> float:
    held_out, m, mirrors = shared
    return log_likelihood(held_out, denoised, m, 1.0, n_angles=LIKELIHOOD_ANGLES, mirrors=mirrors)
