"""The eigenvalues on the sphere beside the standard Laplacian's, and one eigenfunction."""

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from experiments import groups, sphere
from experiments.outcome import Finding, Options, Outcome, new_figure
from smhdenoise import standard_graph, steerable_graph
from smhdenoise.arrays import Array

#: The eigenfunction that the paper draws, with k counted from 1.
DRAWN_M, DRAWN_K = 3, 4


def run(options: Options) -> Outcome:
    rng = np.random.default_rng(options.seed)
    n, n_angles = (400, 32) if options.quick else (2000, sphere.N_ANGLES)
    x = sphere.uniform(n, rng)
    steerable = groups.joint_spectrum(steerable_graph(x, sphere.M, groups.EPSILON, n_angles))
    standard = standard_graph(x, groups.EPSILON).harmonics(0, groups.COUNT)[0]
    figure = new_figure(2)
    left, right = figure.subplots(1, 2, sharey=True)
    groups.draw(left, steerable, "steerable")
    groups.draw(right, standard, "standard")
    sizes, tight, loose = groups.group_sizes(steerable), *map(groups.scatter, (steerable, standard))
    picture, likeness = eigenfunction(sphere.uniform(256 if options.quick else 512, rng), n_angles)
    findings = [
        Finding("groups, steerable", f"{groups.SIZES}", f"{sizes}", sizes == groups.SIZES),
        Finding("groups, standard", f"{groups.SIZES}", f"{groups.group_sizes(standard)}"),
        Finding(
            "scatter in a group, steerable and standard",
            "steerable is less",
            f"{tight:.4f} and {loose:.4f}",
            tight < loose,
        ),
        Finding("correlation of m = 3, k = 4 with Y₆³", "drawn only", f"{likeness:.3f}"),
    ]
    return Outcome(findings, {"spectrum": figure, "eigenfunction": picture})


def eigenfunction(x: Array, n_angles: int) -> tuple[Figure, float]:
    """The picture, and the eigenvector's correlation with the spherical harmonic it estimates."""
    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    values = steerable_graph(x, sphere.M, 1.0, n_angles).eigenfunctions(DRAWN_M, angles, DRAWN_K)[
        -1
    ]
    z = x[:, 0].real
    harmonic = special.lpmv(DRAWN_M, DRAWN_M + DRAWN_K - 1, z) * np.sign(x[:, 1]) ** DRAWN_M
    likeness = abs(np.vdot(harmonic, values[:, 0])) / np.linalg.norm(harmonic)

    figure = new_figure(2)
    around = x[:, 1:] * np.exp(1j * angles)
    limit = np.abs(values).max()
    panels = [("Re v at the points", 1, 30), ("Re Φ at all their rotations", len(angles), 5)]
    for axes, (title, count, size) in zip(figure.subplots(1, 2), panels, strict=True):
        front = around[:, :count].real > 0
        height = np.broadcast_to(z[:, None], front.shape)
        dots = axes.scatter(
            around[:, :count].imag[front],
            height[front],
            s=size,
            c=values[:, :count].real[front],
            cmap="coolwarm",
            vmin=-limit,
            vmax=limit,
            linewidths=0,
        )
        axes.set(title=title, xlabel="y", ylabel="z", aspect="equal")
    figure.colorbar(dots)
    return figure, float(likeness)
