"""The paper's algorithms written out with no shortcut, for tests to compare with."""

import numpy as np

M = np.array([0, 2, -1, 0, 1, 1, 3])


def random_points(n, seed=0, m=M):
    return np.random.default_rng(seed).normal(size=(n, len(m), 2)) @ [1, 1j] / 2


def sphere_points(n, seed=0):
    """(z, x + iy) on the unit sphere, for m = (0, 1)."""
    p = np.random.default_rng(seed).normal(size=(n, 3))
    p /= np.linalg.norm(p, axis=1, keepdims=True)
    return np.stack([p[:, 2], p[:, 0] + 1j * p[:, 1]], axis=1)


def squared_distances(x, y, m, n_angles):
    """‖x_i − y_j turned by α_k‖² as (i, j, k)."""
    turns = np.exp(2j * np.pi * np.outer(np.arange(n_angles), m) / n_angles)
    return (np.abs(x[:, None, None] - y[None, :, None] * turns) ** 2).sum(axis=-1)


def kernel(x, m, epsilon, n_angles, debias=False, mirrors=False, normalization="none", kept=None):
    """W as (i, j, k). With mirrors, i and j run over the points and then their conjugates.

    kept : (n, n) or (n, 2n), the pairs that stay.
    """
    n = len(x)
    x = np.vstack([x, x.conj()]) if mirrors else x
    w = np.exp(-squared_distances(x, x, m, n_angles) / epsilon)
    if debias:
        w[np.equal.outer(np.arange(len(x)) % n, np.arange(len(x)) % n)] = 0
    if kept is not None:
        w *= (np.vstack([kept, np.roll(kept, n, axis=1)]) if mirrors else kept)[:, :, None]
    rounds, power = {"none": (0, 0), "density": (1, 1), "sinkhorn": (20, 0.5)}[normalization]
    for _ in range(rounds):
        scale = degrees(w) ** -power
        w *= np.outer(scale, scale)[:, :, None]
    return w


def affinity(w, m):
    count = w.shape[2]
    return 2 * np.pi / count * w @ np.exp(2j * np.pi * m * np.arange(count) / count)


def degrees(w):
    return affinity(w, 0).real.sum(axis=1)


def laplacian(w, m, normalized=True):
    matrix = np.diag(degrees(w)) - affinity(w, m)
    return matrix / degrees(w)[:, None] if normalized else matrix


def filtered(w, y, m, cutoff):
    """Algorithm 2."""
    n = len(y)
    y = np.vstack([y, y.conj()]) if len(w) > n else y.copy()
    for frequency in np.unique(m):
        values, vectors = np.linalg.eig(laplacian(w, frequency))
        low = vectors[:, values.real < cutoff]
        y[:, m == frequency] = low @ np.linalg.lstsq(low, y[:, m == frequency])[0]
    return y[:n]
