"""The paper's Algorithm 2 for one angular frequency: keep the harmonics with λ < λc.

`fit_harmonics` and `truncate` are the algorithm as printed. `truncate_by_polynomial` needs no
eigenvectors, so its cost does not grow with the number of harmonics kept. Each takes a list of
cut-offs, which costs little more than one, and returns (cut-offs, n, columns).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy  # its modules load on first use, and the default filter needs none

from smhdenoise.arrays import Array
from smhdenoise.graph.edges import multiply
from smhdenoise.graph.eigen import eigenpairs, scaled
from smhdenoise.graph.normalization import inverse
from smhdenoise.graph.solvers import Solver

#: Least and greatest degree that `polynomial_degree` chooses.
DEGREE_RANGE = (12, 128)


def fit_harmonics(
    values: Array, vectors: Array, y: Array, cutoffs: Sequence[float] | Array, *, mirrors: bool
) -> Array:
    """V·B (eq. 41), where B minimises ‖y − V·B‖ (eq. 39) and V has the eigenvectors with λ < λc
    (eq. 33).

    values, vectors : (k,) ascending and (n, k), from `eigenpairs`.
    y : (n, columns) coefficients of the eigenvectors' angular frequency.
    mirrors : whether the graph has mirrored edges. B is then real, which is the same as fitting
        the points and their mirror images together.
    """
    counts = np.searchsorted(values, cutoffs)
    vectors = vectors[:, : counts.max()]
    stacked = mirrors and np.iscomplexobj(vectors)
    target = y
    if stacked:
        vectors, target = (np.concatenate([a.real, a.imag]) for a in (vectors, y))
    elif mirrors:
        target = y.real
    # The first columns of Q span the first eigenvectors, so one QR (eq. 42) serves every cut-off.
    q = scipy.linalg.qr(vectors, mode="economic")[0] if vectors.size else vectors
    coefficients = q.conj().T @ target
    fits = np.stack([q[:, :count] @ coefficients[:count] for count in counts])
    if stacked:
        fits = fits[:, : len(y)] + 1j * fits[:, len(y) :]
    return fits.astype(np.result_type(fits, y), copy=False)


def truncate(
    matrix: scipy.sparse.csr_array,
    degrees: Array,
    y: Array,
    cutoffs: Sequence[float] | Array,
    *,
    solver: Solver = "auto",
    seed: int = 0,
) -> Array:
    """`fit_harmonics` on the eigenpairs of I − D⁻¹Ŵ, which it computes."""
    real = not (y.imag.any() or matrix.data.imag.any())
    values, vectors = eigenpairs(
        matrix, degrees, cutoff=max(cutoffs), real=real, solver=solver, seed=seed
    )
    return fit_harmonics(values, vectors, y, cutoffs, mirrors=matrix.shape[1] > len(y))


def truncate_by_polynomial(
    matrix: scipy.sparse.csr_array,
    degrees: Array,
    y: Array,
    cutoffs: Sequence[float] | Array,
    *,
    degree: int | None = None,
) -> Array:
    """p(D⁻¹Ŵ)·y for a polynomial p that steps from 1 to 0 at λ = λc.

    It departs from Algorithm 2 in two ways. The step is smooth, about 2π·√(2λc)/degree wide.
    And the fit weights each point by its degree, which makes no difference after Sinkhorn scaling.

    matrix, degrees : Ŵ^(m), (n, n) or (n, 2n), and D, (n,).
    degree : the number of sparse products. By default each cut-off gets `polynomial_degree`, so
        that its result does not depend on the others in the list.
    """
    if not y.size:
        return np.zeros((len(cutoffs), *y.shape), y.dtype)
    series = [step_series(cutoff, degree or polynomial_degree(cutoff)) for cutoff in cutoffs]
    walk = scaled(matrix, inverse(degrees))
    current = np.ascontiguousarray(y, np.result_type(walk.dtype, y))
    previous = current
    results = np.stack([float(coefficients[0]) * current for coefficients in series])
    for k in range(1, max(map(len, series))):
        following = multiply(walk, current)
        if k > 1:
            following *= 2
            following -= previous
        previous, current = current, following
        for result, coefficients in zip(results, series, strict=True):
            if k < len(coefficients):
                result += float(coefficients[k]) * current
    return results


def polynomial_degree(cutoff: float) -> int:
    """A degree whose step is clear of λ = 0, where the signal is, and of λ = 1, where noise is."""
    angle = _step_angle(cutoff)
    clearance = max(min(angle / 2, abs(np.pi / 2 - angle)), 1e-9)
    return int(np.clip(np.ceil(np.pi / clearance), *DEGREE_RANGE))


def step_series(cutoff: float, degree: int) -> Array:
    """Chebyshev coefficients, (degree + 1,), of the step up to 1 at t = 1 − λc on [−1, 1].

    Lanczos's σ factors damp the ringing, and p(1) = 1 so that constants pass unchanged.
    """
    k = np.arange(degree + 1)
    series = np.sinc(k * _step_angle(cutoff) / np.pi) * np.sinc(k / (degree + 1))
    series[0] /= 2
    return series / series.sum()


def _step_angle(cutoff: float) -> float:
    return float(np.arccos(np.clip(1 - cutoff, -1, 1)))
