"""Appendix A's choice of ε and λc, beside the best point of a grid scored against the truth."""

from contextlib import closing

import numpy as np
from matplotlib.figure import Figure

from experiments import stacks
from experiments.oracle import SAMPLE, Oracle
from experiments.outcome import Finding, Options, Outcome, new_figure
from experiments.stages import Stages, only_set
from smhdenoise.arrays import Array
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.graph.truncate import truncate_by_polynomial
from smhdenoise.pipeline.harmonics import tuning
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.settings import Settings

#: At this box the paper's SNR of 1/20 becomes 1/5.
N, BOX = 2000, 64
#: The grid is wider than the tuner's own. Its ε are multiples of the likeliest one.
FACTORS = [2 ** (k / 2) for k in range(-3, 4)]
CUTOFFS = [0.04, *tuning.CUTOFFS.tolist(), 0.92]
TOLERANCE = 0.5

Cell = tuple[int, int]


def run(options: Options) -> Outcome:
    n, box = (stacks.QUICK_N, stacks.QUICK_BOX) if options.quick else (N, BOX)
    factors = [0.5, 1.0, 2.0] if options.quick else FACTORS
    stack = stacks.make(options, n, box, stacks.SNR)
    settings = Settings(method="truncate", tune="likelihood", volume=False, seed=options.seed)
    with options.runtime() as runtime, closing(Stages(stack.noisy, settings, runtime)) as stages:
        chosen = only_set(stages.harmonics)
        epsilons = [chosen.epsilon * factor for factor in factors]
        tuned = factors.index(1), CUTOFFS.index(chosen.likeliest_cutoff)
        oracle = Oracle(stack, stages)
        grid = np.array([grid_row(oracle, stages, epsilon) for epsilon in epsilons])
        best = divmod(int(grid.argmax()), len(CUTOFFS))
        psnr = {tuned: stack.psnr(stages.denoised(), runtime)}
        if best != tuned:
            with stages.with_epsilon(epsilons[best[0]]) as graphs:
                psnr[best] = stack.psnr(stages.denoised(graphs, cutoff=CUTOFFS[best[1]]), runtime)

    findings = [
        Finding(
            f"pSNR in dB, {name}",
            "no figure",
            f"{psnr[i, j]:.2f} at ε = {epsilons[i]:.3g}, λc = {CUTOFFS[j]:g}",
        )
        for name, (i, j) in (("likelihood", tuned), ("best of the grid", best))
    ]
    losses = {"eigenvectors": psnr[best] - psnr[tuned], "polynomial": grid[best] - grid[tuned]}
    for name, loss in losses.items():
        holds = bool(loss <= TOLERANCE)
        findings.append(Finding(f"dB lost to the best, {name}", "no figure", f"{loss:.2f}", holds))
    return Outcome(findings, {"likelihood": draw(grid, epsilons, tuned, best)})


def grid_row(oracle: Oracle, stages: Stages, epsilon: float) -> list[float]:
    """The pSNR at each cut-off, by the polynomial."""

    def fit(graph: StoredGraph, task: tuple[Array, Array]) -> Array:
        weights, y = task
        return truncate_by_polynomial(graph.edges.matrix(weights), graph.degrees, y, CUTOFFS)

    with stages.with_epsilon(epsilon) as graphs:
        graph = only_set(graphs).graphs[0]
        tasks = ((graph.weights(m), oracle.y[:, own]) for m, own in columns_by_frequency(oracle.m))
        fits = np.concatenate(list(stages.runtime.local_map(fit, tasks, graph)), axis=2)
    return [oracle.psnr(filtered, SAMPLE) for filtered in fits]


def draw(grid: Array, epsilons: list[float], tuned: Cell, best: Cell) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    picture = axes.imshow(grid, origin="lower", aspect="auto", vmin=grid.max() - 3)
    axes.plot(*tuned[::-1], "ko", markersize=12, fillstyle="none", label="likelihood")
    axes.plot(*best[::-1], "r+", markersize=9, label="best")
    axes.set_xticks(range(len(CUTOFFS)), [f"{cutoff:g}" for cutoff in CUTOFFS], rotation=90)
    axes.set_yticks(range(len(epsilons)), [f"{epsilon:.3g}" for epsilon in epsilons])
    axes.set(xlabel="λc", ylabel="ε")
    figure.legend(loc="outside upper center", ncols=2)
    figure.colorbar(picture, label="pSNR (dB)", extend="min")
    return figure
