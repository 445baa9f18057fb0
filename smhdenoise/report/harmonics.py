"""The charts of the graph: its harmonics' eigenvalues, and the filter's response to them."""

import numpy as np

from smhdenoise.pipeline.filter.methods.adaptive import EIGENVALUES
from smhdenoise.report.charts import Axis, Chart
from smhdenoise.report.results import ImageSet, Results

#: The most angular frequencies that are drawn, and the most eigenvalues of each.
MOST_FREQUENCIES, MOST_EIGENVALUES = 16, 100
#: The ranks, by strength, at which the components are split into groups with one curve each.
GROUPS = {"first": (0, 10), "second": (10, 50), "third": (50, None)}

_EIGENVALUE = "Eigenvalue λ"


def charts(results: Results) -> list[Chart]:
    """No charts if the filter used no graph."""
    made = (make(one) for one in results.sets for make in (_spectrum, _response))
    return [chart for chart in made if chart]


def _spectrum(one: ImageSet) -> Chart | None:
    stored = one.stored.eigenvalues
    orders = list(stored)[:MOST_FREQUENCIES]
    values = [np.sort(stored[m])[:MOST_EIGENVALUES] for m in orders]
    if not sum(map(len, values)):
        return None
    every, cutoff = np.concatenate(values), one.summary["filter"].get("cutoff")
    kind = "The lowest eigenvalues"
    if not one.stored.eigenvalues_exact:
        kind = "Estimates (Ritz values) of a few eigenvalues"
    chart = Chart(
        one.heading("Spectrum of the harmonics"),
        f"{kind} of the graph Laplacian. A harmonic with λ near 0 varies slowly from view to view; "
        "noise lies near 1.",
        Axis.linear("Angular frequency m", orders[0] - 0.5, orders[-1] + 0.5, 1),
        Axis.linear(_EIGENVALUE, min(every.min(), 0), 1.05 * max(every.max(), cutoff or 0, 0.01)),
    )
    chart.dots(np.repeat(orders, list(map(len, values))), every, "first")
    if cutoff:
        chart.line([chart.x.start, chart.x.stop], [cutoff, cutoff], "second dashed", "Cut-off")
    return chart


def _response(one: ImageSet) -> Chart | None:
    title = one.heading("Response of the filter")
    if cutoff := one.summary["filter"].get("cutoff"):
        x = Axis.linear(_EIGENVALUE, 0, max(1, 1.05 * cutoff))
        caption = f"Harmonics below λ = {cutoff:.3g} are kept whole, and the others are dropped."
        chart = Chart(title, caption, x, Axis.linear("Gain", 0, 1.05))
        chart.line([0, cutoff, cutoff, x.stop], [1, 1, 0, 0], "first")
        return chart
    pca, response, roughness = one.stored.pca, one.stored.response, one.stored.roughness
    if response is None or not pca.significant.any():
        return None
    ranked = np.flatnonzero(pca.significant)[np.argsort(-pca.signal[pca.significant])]
    groups = {style: ranked[slice(*ranks)] for style, ranks in GROUPS.items()}
    curves = {style: response[own].mean(axis=0) for style, own in groups.items() if len(own)}
    gains = np.array(list(curves.values()))
    chart = Chart(
        title,
        "The share of each harmonic that is kept, for the principal components from the strongest "
        "down. A dot marks the mean λ of the harmonics that carry them."
        + " The landmark views supply part of the rest."
        * (one.stored.landmarks is not None),
        Axis.linear(_EIGENVALUE, 0, 1),
        Axis.linear("Gain", min(gains.min() - 0.02, 0), max(gains.max(), 1) + 0.05),
    )
    for style, curve in curves.items():
        first, own = GROUPS[style][0], groups[style]
        label = f"{'' if first else 'Components '}{first + 1}–{first + len(own)}"
        chart.line(EIGENVALUES, curve, style, label)
        typical = np.clip([roughness[own].mean()], 0, 1)
        chart.dots(typical, np.interp(typical, EIGENVALUES, curve), f"{style} large")
    return chart
