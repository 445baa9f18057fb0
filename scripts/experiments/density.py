"""Density normalisation on a sphere that is sampled unevenly."""

import numpy as np

from experiments import groups, sphere
from experiments.outcome import Finding, Options, Outcome, new_figure
from smhdenoise import steerable_graph
from smhdenoise.graph.normalization import Normalization

#: The density is 1 + BULGE·z². It has to vary with height, since rotations even out longitude.
BULGE = 8
#: The normalisation and 1/ε of each panel. The paper's claim is for the limit of small ε.
PANELS: list[tuple[Normalization, int]] = [("none", 16), ("density", 16), ("density", 4)]


def run(options: Options) -> Outcome:
    rng = np.random.default_rng(options.seed)
    n, n_angles = (400, 64) if options.quick else (2000, sphere.N_ANGLES)
    heights = np.linspace(-1, 1, 1001)
    cumulative = heights + BULGE * heights**3 / 3
    z = np.interp(rng.uniform(cumulative[0], cumulative[-1], n), cumulative, heights)
    x = sphere.at_heights(z, rng)
    figure = new_figure(len(PANELS))
    findings = []
    for axes, (normalization, sharpness) in zip(figure.subplots(1, 3), PANELS, strict=True):
        graph = steerable_graph(x, sphere.M, 1 / sharpness, n_angles, normalization=normalization)
        values = groups.joint_spectrum(graph)
        normalized = normalization != "none"
        title = f"{'' if normalized else 'not '}normalised, ε = 1/{sharpness}"
        groups.draw(axes, values, title, 1 / sharpness)
        sizes = groups.group_sizes(values)
        measured = f"{sizes}, scatter {groups.scatter(values) / values[-2]:.1%} of the largest"
        claim = f"{groups.SIZES} as ε → 0" if normalized else "broken"
        holds = (sizes == groups.SIZES) == normalized
        findings.append(Finding(f"groups, {title}", claim, measured, holds))
    return Outcome(findings, {"density": figure})
