"""The soft cut-off: a polynomial of the walk P = D⁻¹Ŵ, fitted for the least estimated error.

p(P) weights each harmonic by p(1 − λ), with no eigenvectors computed. The landmarks' estimate
joins the fit as one more term. Coefficients vary smoothly with a component's strength, and are
drawn toward the Wiener filter as far as cross-validation asks, so little is lost where the graph
has nothing to give.
"""

import numpy as np
from scipy import sparse

from smhdenoise.arrays import Array
from smhdenoise.filters.risk import FOLDS, Moments
from smhdenoise.graph.edges import multiply
from smhdenoise.graph.normalization import inverse

DEGREE = 3
#: The most strengths at which the coefficients are free; they are linear in between.
KNOTS = 12
#: The pulls toward the Wiener filter that are tried, in noise variances.
RIDGES = np.logspace(1, -5, 13)


def differences(matrix: sparse.csr_array, degrees: Array, y: Array) -> Array:
    """P·y, (P − I)·P·y, (P − I)²·P·y, ... as (DEGREE, n, columns).

    They span what the powers of P span, and are far better told apart in float32.
    """
    scale = inverse(degrees).astype(np.float32)[:, None]
    out = np.empty((DEGREE, *y.shape), np.complex64)
    np.multiply(multiply(matrix, y), scale, out=out[0])
    for k in range(1, DEGREE):
        np.multiply(multiply(matrix, out[k - 1]), scale, out=out[k])
        out[k] -= out[k - 1]
    return out


def response(weights: Array, eigenvalues: Array) -> Array:
    """(d, len(eigenvalues)): what (d, F) weights on y and its `differences` do to each harmonic."""
    terms = [(1 - eigenvalues) * (-eigenvalues) ** k for k in range(DEGREE)]
    return weights[:, :1] + weights[:, 1 : 1 + DEGREE] @ np.array(terms)


def fit(moments: Moments, wiener: Array, strength: Array) -> tuple[Array, Array]:
    """The (d, F) weights of the estimates, and each component's cross-validated error.

    wiener : (d,) the weights that y gets if the other estimates get none.
    strength : (d,) any measure by which to order the components.
    """
    d, count = moments.divergence.shape[1:]
    knots = int(np.clip(d // 8, 1, KNOTS))
    position = np.sqrt(np.argsort(np.argsort(-strength)) / max(d - 1, 1)) * (knots - 1)
    hats = np.maximum(1 - np.abs(position[:, None] - np.arange(knots)), 0)
    start = wiener[:, None] * np.eye(count)[0]
    scale = np.column_stack([wiener, np.ones((d, count - 1))])
    # design[c] @ parameters is the change of component c's weights from the Wiener filter's.
    design = np.einsum("ck,cf,fg->cfkg", hats, scale, np.eye(count)).reshape(d, count, -1)
    flat = design.reshape(d * count, -1)

    def solve(folds: Array) -> list[Array]:
        gram, divergence = moments.gram[folds].mean(axis=0), moments.divergence[folds].mean(axis=0)
        pull = gram[:, 0] - divergence - np.vecdot(gram, start[:, None])
        normal, right = flat.T @ (gram @ design).reshape(flat.shape), flat.T @ pull.ravel()
        size = np.diag(np.repeat(hats.sum(axis=0), count))
        return [start + design @ np.linalg.solve(normal + r * size, right) for r in RIDGES]

    folds = np.arange(FOLDS)
    errors = np.mean(
        [[moments.error(w, folds == f) for w in solve(folds != f)] for f in folds], axis=0
    )
    best = errors.sum(axis=1).argmin()
    if errors[best].sum() > moments.error(start).sum():
        return start, moments.error(start)
    return solve(folds >= 0)[best], errors[best]
