"""The held-out log-likelihood of the paper's Appendix A, which scores a choice of ε and λc."""

import numpy as np

from smhdenoise.arrays import Array, blocks, real_view
from smhdenoise.graph.kernel import LOWEST_EXPONENT, AngleGrid

#: Held-out points and denoised points per tile.
TILE = (32, 256)
#: A pair is skipped if at no angle it can come within exp(−MARGIN) of a point's best match.
MARGIN = 18.0


def log_likelihood(
    held_out: Array,
    denoised: Array,
    m: Array,
    noise_variance: float,
    *,
    n_angles: int = 256,
    mirrors: bool = False,
) -> float:
    """J = Σ_i log Σ_j 2π/K · Σ_k exp(−‖y_i − x_j turned by α_k‖² / 2σ²), the paper's eq. (70).

    Higher is better. K is `n_angles`, and α_k = 2πk/K.

    held_out : (h, d) noisy points y that took no part in the denoising.
    denoised : (n, d) points x. With mirrors, j runs over conj(x) as well.
    m : (d,) angular frequencies.
    noise_variance : σ² of each real and each imaginary part. That is the variance of a pixel
        when the plain distance between points is the distance between their images.
    J is a sum over held-out points, so blocks of them can be scored apart and added.
    """
    order = np.argsort(m, kind="stable")
    distinct, starts = np.unique(m[order], return_index=True)
    y, x = (
        np.ascontiguousarray(points[:, order] / np.sqrt(noise_variance), np.complex64)
        for points in (held_out, denoised)
    )
    if mirrors:
        x = np.concatenate([x, x.conj()])
    x_parts = [np.ascontiguousarray(real_view(part).T) for part in np.split(x, starts[1:], axis=1)]
    x_energy = np.vecdot(real_view(x), real_view(x)) / 2
    table = AngleGrid(distinct, n_angles).fourier_table(distinct)
    total = 0.0
    for rows in blocks(len(y), TILE[0]):
        y_parts = np.split(y[rows], starts[1:], axis=1)
        total += _log_sums(y_parts, x_parts, x_energy, table).sum()
    y_energy = np.square(real_view(y), dtype=np.float64).sum() / 2
    return float(total - y_energy + len(y) * np.log(2 * np.pi / n_angles))


def _log_sums(y_parts: list[Array], x_parts: list[Array], x_energy: Array, table: Array) -> Array:
    """log Σ_j Σ_k exp(Re⟨y, x_j turned by α_k⟩ − ‖x_j‖²/2) for each y of a block, (h,).

    The parts are the columns of each frequency. No angle can give more than Σ_m |c(m)|, with the
    c(m) of eq. (50), which rules out most pairs before their angles are visited.
    """
    count = len(y_parts[0])
    # Times a real view of x, these rows give Re c(m) and then Im c(m).
    left = [real_view(np.concatenate([part, -1j * part])) for part in y_parts]
    total = np.full(count, -np.inf)
    best = np.full(count, -np.inf, np.float32)
    for tile in blocks(len(x_energy), TILE[1]):
        width = tile.stop - tile.start
        c = np.empty((len(left), 2 * count, width), np.float32)
        for a, b, out in zip(left, x_parts, c, strict=True):
            np.matmul(a, b[:, tile], out=out)
        c = c.reshape(len(left), 2, count, width)
        size = np.einsum("mpij,mpij->mij", c, c)
        bound = np.sqrt(size, out=size).sum(axis=0) - x_energy[tile]
        pairs = np.flatnonzero(bound > best[:, None] - MARGIN)
        row, column = np.divmod(pairs, width)
        inner = table @ c.reshape(2 * len(left), -1).take(pairs, axis=1)
        peak = inner.max(axis=0)
        exponent = peak - x_energy[tile][column]
        np.maximum.at(best, row, exponent)
        near = np.flatnonzero(exponent > best[row] - MARGIN)
        terms = np.exp(np.maximum(inner[:, near] - peak[near], LOWEST_EXPONENT))
        np.logaddexp.at(total, row[near], exponent[near] + np.log(terms.sum(axis=0), dtype=float))
    return total
