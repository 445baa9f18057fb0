"""The soft cut-off: a polynomial of the walk P = D⁻¹Ŵ.

p(P) weights each harmonic by p(1 − λ), with no eigenvectors computed. Each term of p is an estimate
of its own, so `validation.blend` fits the polynomial along with all other estimates.
"""

import numpy as np

from smhdenoise.arrays import Array, real_view
from smhdenoise.graph.edges import Compressed, multiply
from smhdenoise.graph.normalization import inverse
from smhdenoise.validation.risk import NOISY

#: Each degree costs one more product with the graph's matrices.
DEGREE = 3
#: The names of the `differences` among the estimates.
TERMS = tuple(f"graph {k}" for k in range(DEGREE))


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
