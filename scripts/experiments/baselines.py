"""The standard graph and vector diffusion maps, each at the ε and λc that suit it best."""

from dataclasses import replace

import numpy as np

from experiments.oracle import SAMPLE, Oracle
from experiments.stacks import Stack
from experiments.stages import Stages, only_set
from smhdenoise import Graph
from smhdenoise.arrays import Array
from smhdenoise.estimators.graph.metric import Metric
from smhdenoise.estimators.graph.neighborhoods import neighbor_count
from smhdenoise.library.build import weigh
from smhdenoise.library.weights import Weights

CUTOFFS = [0.06, 0.13, 0.24, 0.36, 0.48, 0.6, 0.7, 0.8, 0.87]
#: ε is doubled or halved at most so many times, and only while that gains so many dB.
STEPS, WORTHWHILE = 6, 0.03


def best_psnrs(stack: Stack, stages: Stages) -> dict[str, float]:
    """Both baselines, on the coefficients, distance and number of neighbours of `stages`.

    These are the weights of `standard_graph` and `vector_diffusion_graph`, built here so that the
    neighbours are found once for all ε. Those at the best angle are the steerable graph's own.
    That graph is tuned in the same way beside them, so that only the weights differ.
    """
    oracle, stored = Oracle(stack, stages), only_set(stages.harmonics)
    metric = Metric.of(oracle.pca, stages.settings)
    x = oracle.coefficients[oracle.members][:, metric.columns] * metric.weights
    epsilon, angles = stored.epsilon, stored.angles
    count = neighbor_count(len(x), stages.settings) or None
    standard = weigh(x, 0 * metric.m, epsilon, 1, True, False, count, "none", "none")
    edges = stored.graphs[0].edges
    aligned = replace(standard, m=metric.m, edges=edges, n_angles=angles, rotations="best")
    rivals = {
        "steerable graph": replace(aligned, rotations="all"),
        "vector diffusion": aligned,
        "standard graph": standard,
    }
    psnrs = stages.runtime.local_map(_climb, list(rivals.values()), oracle)
    return dict(zip(rivals, psnrs, strict=True))


def _climb(oracle: Oracle, weights: Weights) -> float:
    """The pSNR of all images at the best ε that is found from the given one."""
    best, filtered = _best_cutoff(oracle, weights)
    for factor in (2.0, 0.5):
        start = best
        for step in range(1, STEPS + 1):
            trial = replace(weights, epsilon=weights.epsilon * factor**step)
            psnr, candidate = _best_cutoff(oracle, trial)
            gain = psnr - best
            if gain > 0:
                best, filtered = psnr, candidate
            if gain < WORTHWHILE:
                break
        if best > start:
            break
    return oracle.psnr(filtered)


def _best_cutoff(oracle: Oracle, weights: Weights) -> tuple[float, Array]:
    fits = Graph(weights).filter(CUTOFFS, oracle.y, oracle.m, method="polynomial")
    psnrs = [oracle.psnr(fit, SAMPLE) for fit in fits]
    return max(psnrs), fits[np.argmax(psnrs)].copy()
