"""The steerable manifold harmonics: step 6 of Algorithm 1.

They are Φ = v·exp(imθ), eq. (21), for the eigenvectors v of S̃_m = I − D⁻¹Ŵ^(m), eqs. (22) and (48).

A matrix from `Edges.matrix` stands for one of three operators, each self-adjoint:

    (n, n)            v → A·v               n eigenvectors, each fixed up to a phase
    (n, 2n) complex   v → A·v + B·conj(v)   2n eigenvectors over the reals, fixed up to a sign
    (n, 2n) real      v → (A + B)·v         n real eigenvectors

The last is for m = 0 with mirrors. It leaves out the harmonics that change sign in the mirror,
which are imaginary and so cannot contribute to the real coefficients of real images.
"""

from __future__ import annotations

import numpy as np
import scipy  # its modules load on first use, and the default filter needs none

from smhdenoise.arrays import Array
from smhdenoise.graph.edges import multiply
from smhdenoise.graph.solvers import Solver, largest_eigenpairs

#: Steps of the walk that carry an eigenvector out to points of negligible degree.
EXTENSION_STEPS = 20


def eigenpairs(
    matrix: scipy.sparse.csr_array,
    degrees: Array,
    *,
    count: int | None = None,
    cutoff: float | None = None,
    real: bool = False,
    solver: Solver = "auto",
    seed: int = 0,
) -> tuple[Array, Array]:
    """The smallest eigenvalues of S̃_m = I − D⁻¹Ŵ^(m), eq. (48), ascending, and their eigenvectors.

    matrix : Ŵ^(m), (n, n) or (n, 2n). Its precision is that of the result.
    degrees : (n,) D. A point of degree 0 has the eigenvalue 1, on a vector of its own.
    count, cutoff : at most so many pairs, and only those with λ < cutoff, as in eq. (33).
        Neither means all.
    real : drop the matrix's imaginary part, as is right for m = 0 of real images.
    Returns (k,) and (n, k). Columns have unit length, and are orthogonal when weighted by D.
    """
    if real:
        matrix = _with_data(matrix, np.ascontiguousarray(matrix.data.real))
    root = np.sqrt(np.where(degrees > 0, degrees, degrees.max() or 1), dtype=np.float64)
    values, vectors = self_adjoint_eigenpairs(
        scaled(matrix, 1 / root, 1 / root), count, cutoff, solver, seed
    )
    return values, walk_vectors(scaled(matrix, root**-2), 2 * np.log(root), values, vectors)


def scaled(
    matrix: scipy.sparse.csr_array, rows: Array, columns: Array | None = None
) -> scipy.sparse.csr_array:
    """diag(rows)·matrix·diag(columns) in the matrix's dtype. Both factors are (n,)."""
    factor = np.repeat(rows, np.diff(matrix.indptr))
    if columns is not None:
        factor = factor * columns.take(matrix.indices, mode="wrap")
    return _with_data(matrix, (matrix.data * factor).astype(matrix.dtype))


def self_adjoint_eigenpairs(
    matrix: scipy.sparse.csr_array,
    count: int | None,
    cutoff: float | None,
    solver: Solver,
    seed: int,
) -> tuple[Array, Array]:
    """The smallest eigenpairs of I − S, for S of norm at most 1 in any of the three forms.

    Returns (k,) eigenvalues and (n, k) eigenvectors.
    """
    n = matrix.shape[0]
    square = _square_form(matrix)
    count = square.shape[0] if count is None else min(count, square.shape[0])
    floor = -np.inf if cutoff is None else 1 - cutoff
    values, vectors = largest_eigenpairs(square, count, floor, solver, seed)
    if len(vectors) > n:
        vectors = vectors[:n] + 1j * vectors[n:]
    return np.maximum(1 - values, 0), vectors


def walk_vectors(
    walk: scipy.sparse.csr_array, log_degrees: Array, values: Array, u: Array
) -> Array:
    """Eigenvectors v = D^(−1/2)·u of the walk D⁻¹Ŵ, from those of D^(−1/2)·Ŵ·D^(−1/2).

    Where a degree is negligible, u is lost in rounding and the division would magnify that.
    Such entries are taken from the neighbours instead, by v = D⁻¹Ŵ·v / (1 − λ).

    log_degrees : (n,) log D. values : (k,) λ. u : (n, k), as is the result.
    """
    mirrors = walk.shape[1] > walk.shape[0]
    noise = float(np.finfo(u.dtype).eps) ** 0.5
    exponent = (log_degrees.max() - log_degrees)[:, None] / 2
    light = exponent > -np.log(noise) / 2
    if not light.any():
        return standardize(u * np.exp(exponent).astype(u.real.dtype), mirrors=mirrors)
    size = np.abs(u).astype(np.float64)
    lost = light & (size < noise)
    log_size = np.log(size, out=np.full(size.shape, -np.inf), where=~lost & (size > 0)) + exponent
    v = np.exp(log_size - log_size.max(axis=0)) * np.sign(u)
    gain = np.divide(1, 1 - values, out=np.zeros(len(values)), where=np.abs(1 - values) > noise)
    for _ in range(EXTENSION_STEPS):
        v = np.where(lost, multiply(walk, v) * gain, v)
        v /= np.abs(v).max(axis=0)
    return standardize(v.astype(u.dtype), mirrors=mirrors)


def standardize(vectors: Array, *, mirrors: bool) -> Array:
    """The (n, k) columns at unit length, and such that the largest entry is real and positive.

    With mirrors only the sign is free, and the larger part of that entry is made positive.
    """
    peak = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    if mirrors:
        peak = np.where(np.abs(peak.real) >= np.abs(peak.imag), peak.real, peak.imag)
    return vectors * (np.sign(peak).conj() / np.linalg.norm(vectors, axis=0))


def _with_data(matrix: scipy.sparse.csr_array, data: Array) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _square_form(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """The operator as a Hermitian matrix: on v, or with complex mirrors on Re v over Im v."""
    n = matrix.shape[0]
    if matrix.shape[1] == n:
        return matrix
    total = matrix[:, :n] + matrix[:, n:]
    if not np.iscomplexobj(matrix.data):
        return total
    difference = matrix[:, :n] - matrix[:, n:]
    return scipy.sparse.block_array(
        [[total.real, -difference.imag], [total.imag, difference.real]], format="csr"
    )
