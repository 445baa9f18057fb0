"""How the error of the Laplacian on the sphere depends on ε (the paper's Theorem 2)."""

import numpy as np

from experiments import sphere
from experiments.outcome import Finding, Options, Outcome, new_figure
from smhdenoise.graph.kernel import AngleGrid

N_POINTS = 2000
#: The range of log₂ ε that is fitted. Below it the standard graph has under four points in
#: reach of the probe, and above it the bias sets in.
FITTED = (-7, -1)
PAPER_SLOPES = {"steerable": -0.74, "standard": -0.97}
TOLERANCE = 0.07
#: Points more than √(REACH·ε) above or below the probe have no weight at any angle.
REACH = 25


def run(options: Options) -> Outcome:
    rng = np.random.default_rng(options.seed)
    trials, step = (60, 1) if options.quick else (1000, 0.25)
    log_epsilon = np.arange(-9, 1 + step, step)
    # The standard graph is the steerable one with the single angle 0.
    grids = [AngleGrid(sphere.M, count) for count in (sphere.N_ANGLES, 1)]
    errors = np.empty((len(grids), trials, len(log_epsilon)))
    for trial in range(trials):
        x = sphere.with_probe(N_POINTS, rng).astype(np.complex64)
        for column, epsilon in enumerate(2.0**log_epsilon):
            near = x[x[:, 0].real ** 2 < REACH * epsilon]
            for error, grid in zip(errors, grids, strict=True):
                value = sphere.estimate(sphere.first_row(near, grid, epsilon), near, epsilon)
                error[trial, column] = abs(value - sphere.TRUE_VALUE)

    figure = new_figure()
    axes = figure.subplots()
    fitted = (log_epsilon >= FITTED[0]) & (log_epsilon <= FITTED[1])
    findings = []
    for (name, paper), error in zip(PAPER_SLOPES.items(), errors, strict=True):
        logs = np.log2(np.maximum(error, 1e-9))
        slopes = np.polyfit(log_epsilon[fitted], logs[:, fitted].T, 1)[0]
        measured = f"{slopes.mean():.3f} ± {slopes.std() / np.sqrt(trials):.3f}"
        holds = bool(abs(slopes.mean() - paper) <= TOLERANCE)
        findings.append(Finding(f"slope, {name}", f"{paper}", measured, holds))
        axes.plot(log_epsilon, logs.mean(axis=0), ".-", label=f"{name}, slope {slopes.mean():.2f}")
    best = log_epsilon[np.square(errors[0]).mean(axis=0).argmin()]
    findings.append(Finding("best log₂ ε, steerable", "-0.75", f"{best:g}"))
    axes.axvspan(*FITTED, color="0.93", zorder=0, label="fitted range")
    axes.set(xlabel="log₂ ε", ylabel=f"log₂ error, mean of {trials} trials")
    axes.legend()
    return Outcome(findings, {"convergence": figure})
