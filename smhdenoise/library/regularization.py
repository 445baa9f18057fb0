"""The steerable Laplacian as the penalty of an inverse problem: missing coefficients."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lgmres

from smhdenoise.arrays import Array, complex_view, real_view
from smhdenoise.errors import InputError
from smhdenoise.graph.edges import multiply

TOLERANCE = 1e-8


def smooth(walk: sparse.csr_array, y: Array, strength: float) -> Array:
    """Solve known·(x − y) + strength·(x − D⁻¹Ŵx) = 0, where `known` is 0 at the NaNs of y.

    walk : D⁻¹Ŵ^(m), (n, n) or with mirrors (n, 2n).
    y : (n, columns) complex, as is the result. A column with nothing known comes back as 0.
    The system is solved over the reals, since with mirrors it is linear only there.
    """
    known = ~np.isnan(y)
    # Dividing each equation by its diagonal keeps a small strength from slowing the solver.
    pull = strength / (known + strength)
    target = real_view((1 - pull) * np.where(known, y, 0).astype(np.complex128)).ravel()

    def equations(flat: Array) -> Array:
        x = complex_view(flat.reshape(len(y), -1))
        return real_view(x - pull * multiply(walk, x)).ravel()

    system = LinearOperator((target.size, target.size), equations, dtype=np.float64)
    solution, failed = lgmres(system, target, rtol=TOLERANCE, maxiter=200)
    if failed:
        raise InputError(
            "The regularised solution did not converge: the graph hardly connects the missing "
            "values to the known ones. Use a larger epsilon or more neighbors."
        )
    return complex_view(solution.reshape(len(y), -1))
