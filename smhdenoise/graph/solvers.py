"""The largest eigenpairs of a sparse Hermitian matrix whose spectrum lies in [−1, 1]."""

from __future__ import annotations

from typing import Literal, get_args

import numpy as np
import scipy  # its modules load on first use, and the default filter needs none

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError

Solver = Literal["auto", "dense", "sparse", "randomized"]

#: Up to this order, `auto` diagonalises the whole matrix.
DENSE_ORDER = 600
#: Up to this order, the randomised solver hands over to the dense one if it is slow to converge.
FALLBACK_ORDER = 6000
#: Vectors that the randomised solver multiplies at a time.
BLOCK = 16
#: After so many restarts it gives up.
MOST_RESTARTS = 300


def largest_eigenpairs(
    matrix: scipy.sparse.csr_array, count: int, floor: float, solver: Solver, seed: int
) -> tuple[Array, Array]:
    """At most `count` eigenvalues above `floor`, largest first, and orthonormal columns.

    Returns (k,) and (order, k).

    `dense` is LAPACK. `sparse` is ARPACK, which follows a single vector and so can miss copies
    of a repeated eigenvalue. `randomized` is block Lanczos from a random start. The last two
    hand over to the first when they would span most of the space anyway.
    """
    if solver not in get_args(Solver):
        raise InputError(f"solver must be one of {', '.join(get_args(Solver))}, not {solver!r}.")
    order = matrix.shape[0]
    rng = np.random.default_rng(seed)
    found = None
    if solver == "sparse":
        found = _arpack(matrix, count, floor, rng)
    elif solver == "randomized" or (solver == "auto" and order > DENSE_ORDER):
        found = _randomized(matrix, count, floor, rng)
    values, vectors = found or _dense(matrix.toarray(), count)
    kept = min(count, np.count_nonzero(values > floor))
    return values[:kept], vectors[:, :kept]


def _dense(matrix: Array, count: int) -> tuple[Array, Array]:
    # Divide and conquer on the whole spectrum: LAPACK's subset drivers fail on tight clusters.
    values, vectors = scipy.linalg.eigh(matrix, lower=False, driver="evd")
    return values[::-1][:count], np.ascontiguousarray(vectors[:, ::-1][:, :count])


def _tolerance(matrix: scipy.sparse.csr_array) -> float:
    """The residual ‖S·u − θ·u‖ at which a pair has converged."""
    return 1e-4 if np.finfo(matrix.dtype).bits == 32 else 1e-10


def _gaussian(matrix: scipy.sparse.csr_array, columns: int, rng: np.random.Generator) -> Array:
    return rng.standard_normal((matrix.shape[0], columns)).astype(matrix.dtype)


def _arpack(
    matrix: scipy.sparse.csr_array, count: int, floor: float, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    """Ask for twice as many pairs until one falls below the floor."""
    start = _gaussian(matrix, 1, rng)[:, 0]
    # ARPACK's tolerance is relative to the eigenvalue, so keep the spectrum away from 0.
    shifted = matrix + 2 * scipy.sparse.eye_array(matrix.shape[0], dtype=matrix.dtype)
    asked = count if floor < -1 else min(count, 32)
    while 2 * asked + 1 < matrix.shape[0]:
        try:
            _, vectors = scipy.sparse.linalg.eigsh(
                shifted, asked, which="LA", v0=start, tol=_tolerance(matrix) / 10
            )
        except scipy.sparse.linalg.ArpackError as error:
            raise InputError(f"{error}. Use a larger epsilon or another solver.") from error
        # Complex matrices go through ARPACK's general routine, whose vectors are not orthogonal.
        basis = scipy.linalg.qr(vectors, mode="economic")[0]
        values, rotation = _dense(basis.conj().T @ (matrix @ basis), asked)
        if asked == count or values[-1] <= floor:
            return values, basis @ rotation
        asked = min(2 * asked, count)
    return None


def _randomized(
    matrix: scipy.sparse.csr_array, count: int, floor: float, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    """A block sees only as many copies of an eigenvalue as it has columns: widen it if full."""
    block = BLOCK
    while found := _block_lanczos(matrix, count, floor, block, rng):
        values = found[0]
        spread = values[: 1 - block] - values[block - 1 :] if len(values) > block else np.ones(1)
        if spread.min() > _tolerance(matrix):
            break
        block *= 4
    return found


def _block_lanczos(
    matrix: scipy.sparse.csr_array, count: int, floor: float, block: int, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    """Block Lanczos with full reorthogonalisation and thick restarts.

    Each round extends the basis, diagonalises the matrix in it, and keeps the best Ritz vectors.
    Returns None once the dense solver would be cheaper.

    SciPy's `lobpcg` is not used because, on graphs of images, it takes 1.3 to 4 times as long and
    can stop short of the tolerance. It also needs the count beforehand, which a cut-off does not
    give.
    """
    order = matrix.shape[0]
    ritz = np.empty((order, 0), matrix.dtype)
    values = np.empty(0)
    ahead = scipy.linalg.qr(_gaussian(matrix, block, rng), mode="economic")[0]
    wanted = count if floor < -1 else min(count, block)
    operator = matrix.toarray() if matrix.nnz > order**2 / 4 else matrix
    products = 0
    for _ in range(MOST_RESTARTS):
        kept = len(values)
        size = kept + block * max(12, -(-3 * wanted // (2 * block)))
        products += size - kept
        if size + block > 0.7 * order or (order <= FALLBACK_ORDER and products > 2 * order):
            return None
        basis = np.empty((order, size), matrix.dtype, order="F")
        basis[:, :kept] = ritz
        projected = np.zeros((size, size), matrix.dtype)
        projected[range(kept), range(kept)] = values
        for stop in range(kept + block, size + 1, block):
            basis[:, stop - block : stop] = ahead
            rest = np.asfortranarray(operator @ ahead)
            # Nearly all of the overlap is with the last two blocks, or after a restart with all.
            for start in (0 if stop == kept + block else stop - 2 * block, 0):
                projected[start:stop, stop - block : stop] += _remove(basis[:, start:stop], rest)
            ahead, coupling = _next_block(basis[:, :stop], rest, rng)
        values, rotation = _dense(projected, size)
        residuals = np.linalg.norm(coupling @ rotation[-block:], axis=0)
        # Ritz values only rise, so the first one below the floor has to converge as well.
        wanted = min(count, int(np.count_nonzero(values > floor)) + 1)
        if wanted <= size and residuals[:wanted].max() < _tolerance(matrix):
            return values[:wanted], basis @ rotation[:, :wanted]
        values = values[: wanted + max(3 * block, wanted // 2)]
        ritz = basis @ rotation[:, : len(values)]
    raise InputError(
        "The eigenvalues are too close together to be told apart, as when the graph has nearly "
        "fallen into pieces. Use a larger epsilon, more neighbors or the dense solver."
    )


def _remove(basis: Array, vectors: Array) -> Array:
    """Subtract from `vectors`, in place, their part along `basis`, and return its coefficients."""
    gemm = scipy.linalg.get_blas_funcs("gemm", (basis,))
    overlap = gemm(1, basis, vectors, trans_a=2)
    gemm(-1, basis, overlap, 1, vectors, overwrite_c=True)
    return overlap


def _next_block(basis: Array, rest: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Q and R with rest = Q·R, and Q orthonormal and orthogonal to the basis."""
    ahead, coupling = scipy.linalg.qr(rest, mode="economic", check_finite=False)
    if scipy.linalg.svdvals(coupling)[-1] < 1e-2:
        # The basis is nearly invariant, and Q has magnified rounding: clean it, and fill it up.
        ahead = rest + np.finfo(rest.dtype).eps ** 2 * rng.standard_normal(rest.shape)
        ahead = ahead.astype(rest.dtype, order="F")
        for _ in range(3):
            _remove(basis, ahead)
            ahead = np.asfortranarray(
                scipy.linalg.qr(ahead, mode="economic", check_finite=False)[0]
            )
        coupling = ahead.conj().T @ rest
    return ahead, coupling
