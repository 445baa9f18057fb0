"""The steerable graph, and the two graphs that the paper compares it with."""

from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from smhdenoise import checks
from smhdenoise.errors import InputError
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.normalization import Normalization
from smhdenoise.library.alignment import nearest_on_grid
from smhdenoise.library.graph import Graph
from smhdenoise.library.weights import Rotations, Weights

#: SciPy's 32-bit indices end here, and by then a dense graph needs over 100 GB.
MOST_ENTRIES = 2**31 - 1


def steerable_graph(
    x: ArrayLike,
    m: ArrayLike,
    epsilon: float = 0.25,
    n_angles: int = 256,
    debias: bool = False,
    *,
    mirrors: bool = False,
    neighbors: int | None = None,
    normalization: Normalization = "none",
) -> Graph:
    """The steerable graph of Landa and Shkolnisky. The defaults are their Algorithm 1.

        Ŵ^(m)_ij = 2π/K · Σ_k exp(−‖x_i − x_j turned by α_k‖² / ε) · exp(imα_k),  α_k = 2πk/K

    This is eqs. (44) and (45) of the paper.

    x : (n, d) coefficients. Turning a point by α multiplies its row by exp(imα). The distance is
        over exactly these columns. Single precision gives results in single precision.
    m : (d,) angular frequencies, of any sign and in any order.
    epsilon : ε, in units of squared distance.
    n_angles : K. Frequencies that differ by K cannot be told apart.
    debias : set Ŵ_ii = 0, eq. (57), which cancels the offset that noise adds to other distances.
    mirrors : let the mirror images conj(x) count as points too.
    neighbors : keep only pairs in which one is among so many nearest to the other, at their
        best angle. By default all pairs are kept, which takes memory in proportion to n².
    normalization : `density` takes the sampling density out, by Ŵ → D⁻¹ŴD⁻¹, eq. (46).
        `sinkhorn` scales until all degrees are near 1.
    """
    return Graph(weigh(x, m, epsilon, n_angles, debias, mirrors, neighbors, normalization, "all"))


def vector_diffusion_graph(
    x: ArrayLike,
    m: ArrayLike,
    epsilon: float = 0.25,
    n_angles: int = 256,
    debias: bool = False,
    *,
    mirrors: bool = False,
    neighbors: int | None = None,
    normalization: Normalization = "none",
) -> Graph:
    """The graph of vector diffusion maps, in which a pair counts only at its best angle α.

        Ŵ^(m)_ij = exp(−‖x_i − x_j turned by α‖² / ε) · exp(imα)

    The arguments are those of `steerable_graph`.
    """
    return Graph(weigh(x, m, epsilon, n_angles, debias, mirrors, neighbors, normalization, "best"))


def standard_graph(
    x: ArrayLike,
    epsilon: float = 0.25,
    debias: bool = False,
    *,
    mirrors: bool = False,
    neighbors: int | None = None,
    normalization: Normalization = "none",
) -> Graph:
    """The standard graph, W_ij = exp(−‖x_i − x_j‖² / ε) of eq. (1), which ignores rotations.

    Every m gives the same matrix. The arguments are those of `steerable_graph`.
    """
    m = np.zeros(checks.numbers("x", x).shape[-1:], int)
    return Graph(weigh(x, m, epsilon, 1, debias, mirrors, neighbors, normalization, "none"))


def weigh(
    x: ArrayLike,
    m: ArrayLike,
    epsilon: float,
    n_angles: int,
    debias: bool,
    mirrors: bool,
    neighbors: int | None,
    normalization: Normalization,
    rotations: Rotations,
) -> Weights:
    """Check the arguments and choose the edges."""
    x, m = checks.points("x", x, m)
    n, mirrors = len(x), bool(mirrors)
    epsilon = checks.positive("epsilon", epsilon)
    n_angles = checks.whole("n_angles", n_angles, 1)
    if normalization not in get_args(Normalization):
        choices = ", ".join(get_args(Normalization))
        raise InputError(f"normalization must be one of {choices}, not {normalization!r}.")
    if debias and n < 2:
        raise InputError("A debiased graph needs at least two points.")
    others = (n - 1) * (1 + mirrors)
    count = others if neighbors is None else checks.whole("neighbors", neighbors, 1)
    if count < others:
        edges = Edges.from_neighbors(
            nearest_on_grid(x, m, count, n_angles, mirrors), loops=not debias
        )
    elif n * others > MOST_ENTRIES:
        raise InputError(f"All pairs of {n} points are too many. Give neighbors, such as 50.")
    else:
        edges = Edges.all_pairs(n, loops=not debias, mirrors=mirrors)
    return Weights(x, m, edges, epsilon, n_angles, mirrors, normalization, rotations)
