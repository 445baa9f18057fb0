"""The steerable kernel: how alike two points are at every relative rotation.

A point is a row of complex coefficients, and turning it by φ multiplies a coefficient of angular
frequency m by exp(imφ), eq. (6). Everything here follows from c(m) = Σ_l a(m, l)·conj(b(m, l)),
eq. (50), since Re⟨a, b turned by α⟩ = Re Σ_m c(m)·exp(−imα), eq. (49). The paper takes the sum over
m, and the Fourier transform back to m, by FFTs. Here they and the sum over l are real matrix
products with small tables, which are faster at these sizes.
"""

import numpy as np
from numpy.typing import DTypeLike

from smhdenoise.arrays import Array, blocks, complex_view, inner, real_view
from smhdenoise.kernels.lanes import LOWEST_EXPONENT

#: Values per temporary array in a tile of pairs, so that the tile stays in the L2 cache.
TILE_VALUES = 1 << 16


def phases(angles: Array, m: Array) -> Array:
    """exp(i·m·angle) of eq. (6), (n, d) complex64, for (n,) angles in radians and (d,) m."""
    turn = np.outer(angles, m).astype(np.float32)
    out = np.empty(turn.shape, np.complex64)
    out.real, out.imag = np.cos(turn), np.sin(turn)
    return out


class AngleGrid:
    """Inner products of pairs of points at K equally spaced rotations.

    m : (d,) angular frequency of each column, of any sign and in any order.
    dtype : float32 for complex64 points, float64 for complex128 points.
    """

    def __init__(self, m: Array, n_angles: int, dtype: DTypeLike = np.float32) -> None:
        self.dtype = np.dtype(dtype)
        self.angles = 2 * np.pi * np.arange(n_angles) / n_angles
        distinct, column = np.unique(m, return_inverse=True)
        member = np.eye(len(distinct))[column]
        self._sum_over_l = np.kron(member, np.eye(2)).astype(dtype)
        self._to_angles = self.fourier_table(distinct).T.copy()

    def fourier_table(self, frequencies: Array) -> Array:
        """(K, 2F) for (F,) m: values on the grid times this are Σ_k value_k·exp(imα_k), eq. (16).

        Real and imaginary parts are interleaved, as by `real_view`.
        """
        return real_view(np.exp(1j * np.outer(self.angles, frequencies))).astype(self.dtype)

    def correlate(self, products: Array) -> Array:
        """Re⟨a, b turned by α_k⟩ of eq. (49), (K, pairs), from (pairs, d) products a·conj(b)."""
        return self._to_angles.T @ (real_view(products) @ self._sum_over_l).T


def affinities(
    x: Array,
    grid: AngleGrid,
    first: Array,
    second: Array,
    mirrored: Array,
    epsilon: float,
    frequencies: Array,
) -> tuple[Array, Array]:
    """Ŵ^(m) of the given pairs: steps 2 and 4 of the paper's Algorithm 1, eqs. (44) and (45).

        Ŵ^(m)_ij = 2π/K · Σ_k exp(−‖x_i − x_j turned by α_k‖² / ε) · exp(imα_k)

    x : (n, d) complex points.
    first, second, mirrored : (E,) the pairs; where mirrored, conj(x_j) stands for x_j.
    epsilon : ε, in units of squared distance.
    frequencies : (F,) the m wanted.
    Returns the least squared distance of each pair over the grid, (E,), and Ŵ divided by
    exp(−that distance / ε), (F, E). The factor is kept apart because it underflows in noise.
    """
    table = grid.fourier_table(frequencies) * (2 * np.pi / len(grid.angles))
    distance = np.empty(len(first), grid.dtype)
    shape = np.empty((len(frequencies), len(first)), x.dtype)
    for tile in blocks(len(first), TILE_VALUES // max(x.shape[1], len(grid.angles) // 2)):
        a, b = x.take(first[tile], axis=0), x.take(second[tile], axis=0)
        energy = inner(a, a) + inner(b, b)
        np.conjugate(b, out=b, where=~mirrored[tile, None])
        b *= a
        match = grid.correlate(b)
        peak = match.max(axis=0)
        distance[tile] = energy - 2 * peak
        match -= peak
        match *= 2 / float(epsilon)
        np.exp(np.maximum(match, LOWEST_EXPONENT, out=match), out=match)
        shape[:, tile] = complex_view(match.T @ table).T
    return distance, shape
