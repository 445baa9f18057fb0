"""The soft cut-off: a polynomial of the walk P = D⁻¹Ŵ, fitted for the least estimated error.

p(P) weights each harmonic by p(1 − λ), with no eigenvectors computed. Any other estimate joins
the fit as one more term. Coefficients vary smoothly with a component's strength, and are
drawn toward the Wiener filter as far as cross-validation asks, so little is lost where the graph
has nothing to give.
"""

import numpy as np

from smhdenoise.arrays import Array, real_view
from smhdenoise.filters.risk import FOLDS, NOISY, Moments
from smhdenoise.graph.edges import Compressed, multiply
from smhdenoise.graph.normalization import inverse

DEGREE = 3
#: The names of the `differences` among the estimates.
TERMS = tuple(f"graph {k}" for k in range(DEGREE))
#: The most strengths at which the coefficients are free; they are linear in between.
KNOTS = 12
#: The weight of y itself rests on the noise level, which is only known so well; erring on the
#: high side lets no noise through.
DOUBT = 0.06
#: The pulls toward the Wiener filter that are tried, in noise variances.
RIDGES = np.logspace(1, -5, 13)


def differences(matrix: Compressed, degrees: Array, y: Array) -> Array:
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


def response(names: tuple[str, ...], weights: Array, eigenvalues: Array) -> Array:
    """(d, len(eigenvalues)): what the (d, F) weights of named estimates do to each harmonic."""
    terms = [(1 - eigenvalues) * (-eigenvalues) ** k for k in range(DEGREE)]
    return weights[:, [names.index(NOISY)]] + weights[:, list(map(names.index, TERMS))] @ np.array(
        terms
    )


def ritz_values(made: Array, degrees: Array, count: int) -> Array:
    """Upper bounds on the lowest eigenvalues of I − P, from the `differences` of some columns.

    All but the last of these span a space of smooth vectors, and the next is I − P applied to them.
    """
    root = np.sqrt(degrees / degrees.max()).astype(np.float32)[:, None]
    span, image = (
        real_view(np.hstack(part * root).T).astype(float) for part in (made[:-1], made[1:])
    )
    size, directions = np.linalg.eigh(np.dot(span, span.T))
    clear = size > 1e-6 * size[-1]
    unit = directions[:, clear] / np.sqrt(size[clear])
    return np.linalg.eigvalsh(-unit.T @ np.dot(span, image.T) @ unit)[:count]


def fit(moments: Moments, wiener: Array, strength: Array, margin: float) -> tuple[Array, Array]:
    """The (d, F) weights of the estimates, and each component's cross-validated error.

    wiener : (d,) the weights that y gets if the other estimates get none.
    strength : (d,) any measure by which to order the components.
    margin : a gain over the Wiener filter that is smaller than this is not believed.
    """
    d, count = moments.divergence.shape[1:]
    knots = int(np.clip(d // 8, 1, KNOTS))
    position = np.sqrt(np.argsort(np.argsort(-strength)) / max(d - 1, 1)) * (knots - 1)
    hats = np.maximum(1 - np.abs(position[:, None] - np.arange(knots)), 0)
    start = moments.only(NOISY, wiener)
    scale = np.column_stack([wiener, np.ones((d, count - 1))])
    # design[c] @ parameters is the change of component c's weights from the Wiener filter's.
    design = np.einsum("ck,cf,fg->cfkg", hats, scale, np.eye(count)).reshape(d, count, -1)
    flat = design.reshape(d * count, -1)

    def solve(folds: Array) -> list[Array]:
        gram, with_truth = moments.normal_equations(folds)
        pull = with_truth - np.vecdot(gram, start[:, None])
        pull[:, 0] -= DOUBT * moments.divergence[folds, :, 0].mean(axis=0)
        normal, right = flat.T @ (gram @ design).reshape(flat.shape), flat.T @ pull.ravel()
        size = np.repeat(hats.sum(axis=0), count)
        own = np.arange(len(size)) % count == 0
        return [start + design @ _bounded(normal + np.diag(r * size), right, own) for r in RIDGES]

    folds = np.arange(FOLDS)
    errors = np.mean(
        [[moments.error(w, folds == f) for w in solve(folds != f)] for f in folds], axis=0
    )
    best = errors.sum(axis=1).argmin()
    if errors[best].sum() + margin > moments.error(start).sum():
        return start, moments.error(start)
    return solve(folds >= 0)[best], errors[best]


def _bounded(normal: Array, right: Array, own: Array) -> Array:
    """Least squares in which the `own` parameters stay above −1: y gets no negative weight.

    SciPy's `nnls` finds the same solutions, but loading it takes a tenth of a small run.
    """
    solution, free = np.zeros(len(right)), np.ones(len(right), bool)
    while True:
        solution[~free] = -1
        known = right[free] + normal[np.ix_(free, ~free)].sum(axis=1)
        solution[free] = np.linalg.solve(normal[np.ix_(free, free)], known)
        below = own & free & (solution < -1)
        if not below.any():
            return solution
        free &= ~below
