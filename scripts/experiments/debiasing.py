"""The debiased Laplacian of noisy points nears the clean one as the dimension grows."""

import numpy as np

from experiments import sphere
from experiments.outcome import Finding, Options, Outcome, new_figure
from smhdenoise.arrays import Array, complex_view
from smhdenoise.graph.kernel import AngleGrid

N_POINTS = 2000
EPSILON = 2**-0.75
#: For each noise energy γ = D·σ², the dimension D by which the paper finds the noise harmless.
PAPER_DIMENSIONS = {0.1: 100, 1.0: 1000}
#: "Comparable to the clean error" is read as a total error within this factor of it.
NEAR = 2.0


def run(options: Options) -> Outcome:
    rng = np.random.default_rng(options.seed)
    trials = 6 if options.quick else 200
    dimensions = [10, 100, 1000] if options.quick else [4, 10, 30, 100, 300, 1000, 3000]
    clean = np.empty(trials)
    noisy = np.empty((trials, len(dimensions), len(PAPER_DIMENSIONS), 2))
    for trial in range(trials):
        x = sphere.with_probe(N_POINTS, rng)
        row = sphere.first_row(x, AngleGrid(sphere.M, sphere.N_ANGLES, np.float64), EPSILON)
        clean[trial] = sphere.estimate(row, x, EPSILON)
        noisy[trial] = [noisy_estimates(x, dimension, rng) for dimension in dimensions]
    clean_error, errors = (
        np.sqrt(np.square(values - sphere.TRUE_VALUE).mean(axis=0)) for values in (clean, noisy)
    )

    figure = new_figure()
    axes = figure.subplots()
    findings = [Finding("rms error, clean", "drawn only", f"{clean_error:.3f}")]
    for i, (gamma, dimension) in enumerate(PAPER_DIMENSIONS.items()):
        axes.loglog(dimensions, errors[:, i, 0], f"C{i}.-", label=f"γ = {gamma:g}, debiased")
        axes.loglog(dimensions, errors[:, i, 1], f"C{i}:", label=f"γ = {gamma:g}, not debiased")
        debiased, biased = errors[dimensions.index(dimension), i] / clean_error
        quantity = f"error over the clean one, γ = {gamma:g}, D = {dimension}"
        findings.append(Finding(quantity, "near 1", f"{debiased:.2f}", bool(debiased < NEAR)))
        findings.append(Finding(f"{quantity}, not debiased", "no figure", f"{biased:.2f}"))
    axes.axhline(clean_error, color="k", linestyle="--", linewidth=1, label="clean")
    axes.set(xlabel="dimension D", ylabel=f"rms error of {trials} trials")
    axes.legend(fontsize="small")
    return Outcome(findings, {"debiasing": figure})


def noisy_estimates(x: Array, dimension: int, rng: np.random.Generator) -> Array:
    """The estimate at the probe for each γ, with and without debiasing, (len(γ), 2).

    Half of the D complex coordinates have m = 0 and half m = 1. The sphere lies along a random
    direction in each half, so that turning the embedded points still turns the sphere.
    """
    m = np.repeat(sphere.M, dimension // 2)
    directions = rng.standard_normal((2, dimension // 2))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    embedded = x.astype(np.complex64)[:, m] * directions.ravel().astype(np.float32)
    noise = complex_view(rng.standard_normal((len(x), 2 * dimension), np.float32))
    grid = AngleGrid(m, sphere.N_ANGLES)
    estimates = []
    for gamma in PAPER_DIMENSIONS:
        row = sphere.first_row(embedded + (gamma / dimension / 2) ** 0.5 * noise, grid, EPSILON)
        debiased = sphere.estimate(row[:, 1:], x[1:], EPSILON)
        estimates.append([debiased, sphere.estimate(row, x, EPSILON)])
    return np.array(estimates)
