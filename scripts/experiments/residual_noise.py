"""The noise that passes a filter built from clean points: σ²·Σ k_m·l_m / N per point."""

import numpy as np

from experiments import groups, sphere
from experiments.outcome import Finding, Options, Outcome, new_figure
from smhdenoise import standard_graph, steerable_graph
from smhdenoise.arrays import complex_view

#: Between the sphere's fifth and sixth groups of eigenvalues, so k_m = 5 − |m|.
CUTOFF = 0.79
#: The frequencies of the coordinates that are filtered: l_m = 4 − |m| of each.
COLUMNS = np.repeat(np.arange(-3, 4), [1, 2, 3, 4, 3, 2, 1])
VARIANCE = 0.04
DRAWS = 200
TOLERANCE = 0.05


def run(options: Options) -> Outcome:
    rng = np.random.default_rng(options.seed)
    sizes, n_angles = ([125, 250], 32) if options.quick else ([250, 500, 1000, 2000], 256)
    m = np.tile(COLUMNS, DRAWS)
    frequencies, widths = np.unique(COLUMNS, return_counts=True)
    rows = []
    for n in sizes:
        x = sphere.uniform(n, rng)
        graph = steerable_graph(x, sphere.M, groups.EPSILON, n_angles)
        kept = [len(graph.harmonics(frequency, cutoff=CUTOFF)[0]) for frequency in frequencies]
        # The filter is linear, so what it leaves of the noise does not depend on the signal.
        noise = complex_view(rng.normal(0, np.sqrt(VARIANCE / 2), (n, 2 * len(m))))
        left = [
            np.linalg.norm(each.filter(CUTOFF, noise, m)) ** 2 / (n * DRAWS)
            for each in (graph, standard_graph(x, groups.EPSILON))
        ]
        rows.append([VARIANCE * (kept @ widths) / n, *left])
    predicted, steerable, standard = np.transpose(rows)

    figure = new_figure()
    axes = figure.subplots()
    axes.loglog(sizes, predicted, "k-", linewidth=1, label="σ²·Σ kₘ·lₘ / N")
    axes.loglog(sizes, steerable, "o", label="steerable")
    axes.loglog(sizes, standard, "s", label="standard")
    axes.set(xlabel="N", ylabel="noise energy left per point")
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
    axes.legend()
    findings = [
        Finding(f"left over predicted, N = {n}", "1", f"{ratio:.3f}", abs(ratio - 1) <= TOLERANCE)
        for n, ratio in zip(sizes, (steerable / predicted).tolist(), strict=True)
    ]
    excess = float(standard[-1] / steerable[-1])
    findings.append(
        Finding(f"standard over steerable, N = {sizes[-1]}", "above 1", f"{excess:.1f}", excess > 1)
    )
    return Outcome(findings, {"residual-noise": figure})
