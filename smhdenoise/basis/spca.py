"""Steerable PCA: the covariance of all rotations of all images is block-diagonal in m."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, real_view


def columns_by_frequency(m: Array) -> list[tuple[int, slice]]:
    """Each frequency of an ascending m, with its columns."""
    distinct, starts, counts = np.unique(m, return_index=True, return_counts=True)
    return list(
        zip(distinct.tolist(), map(slice, starts.tolist(), (starts + counts).tolist()), strict=True)
    )


def degrees_of_freedom(m: Array) -> Array:
    """(d,) the real numbers in each coefficient, which is its mean square under unit noise."""
    return np.where(m > 0, 2, 1).astype(np.float32)


def signal_energy(m: Array, signal: Array, significant: Array) -> float:
    """How much the clean images vary along the significant components, in noise variances.

    m, signal, significant : (d,) as in `Components`.
    """
    return float(signal * degrees_of_freedom(m) @ significant)


@dataclass(frozen=True)
class Scatter:
    """Weighted sums over images; adding two gives those of both sets.

    weight : the sum of the weights, which stands for the number of images N.
    first : (d,) Σ Re x.
    second : for each m, the (n_m, n_m) Σ Re(xᴴ·x) of its n_m columns.
    """

    weight: float
    first: Array
    second: list[Array]

    @classmethod
    def of(cls, x: Array, m: Array, weights: Array) -> "Scatter":
        """The sums of (n, d) coefficients with (d,) ascending m and (n,) weights."""
        scaled = x * np.sqrt(weights, dtype=np.float32)[:, None]
        parts = real_view(scaled.T)
        # Unlike @, `dot` lets go of the interpreter's lock even if the result is small.
        second = [np.dot(parts[c], parts[c].T).astype(float) for _, c in columns_by_frequency(m)]
        return cls(float(weights.sum()), weights.astype(float) @ x.real, second)

    def __add__(self, other: "Scatter") -> "Scatter":
        second = [a + b for a, b in zip(self.second, other.second, strict=True)]
        return Scatter(self.weight + other.weight, self.first + other.first, second)


@dataclass(frozen=True)
class Components:
    """Principal components of coefficients with unit noise, by m and then by falling variance.

    m : (d',) the angular frequency of each component.
    mixture : (d', d) real; x @ mixture.T are the new coefficients.
    mean : (d,) the mean image in the old basis; it is round, so only m = 0 is not 0.
    variance : (d',) the eigenvalues ν, per real degree of freedom, in noise variances.
    signal : (d',) the variance of the clean images along each component, in the same unit.
    significant : (d',) whether ν passes the paper's rank rule, eq. (64).
    """

    m: Array
    mixture: Array
    mean: Array
    variance: Array
    signal: Array
    significant: Array

    def take(self, kept: Array) -> "Components":
        return Components(
            self.m[kept],
            self.mixture[kept],
            self.mean,
            self.variance[kept],
            self.signal[kept],
            self.significant[kept],
        )


def principal_components(scatter: Scatter, m: Array) -> Components:
    """All components. The rank rule is the paper's eq. (64): ν > σ²·(1 + √(n_m/N))², with σ = 1.

    The covariance is taken as real, which counts every image's mirror image as a sample too.
    """
    n = max(scatter.weight, 1.0)
    mean = scatter.first / n * (m == 0)
    mixture = np.zeros((len(m), len(m)), np.float32)
    variance, size = np.empty(len(m)), np.empty(len(m))
    freedom = degrees_of_freedom(m)
    for (_, c), second in zip(columns_by_frequency(m), scatter.second, strict=True):
        values, vectors = np.linalg.eigh((second / n - np.outer(mean[c], mean[c])) / freedom[c])
        vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
        variance[c], mixture[c, c], size[c] = values[::-1], vectors.T[::-1], len(values)
    significant = variance > (1 + np.sqrt(size / n)) ** 2
    signal = clean_variance(variance, size / (n * freedom))
    return Components(m, mixture, mean.astype(np.float32), variance, signal, significant)


def clean_variance(variance: Array, ratio: Array) -> Array:
    """The signal along a sample eigenvector, by the spiked covariance model.

    Noise inflates a true eigenvalue s to ν = (1 + s)·(1 + γ/s), where γ is the ratio of dimensions
    to samples, and tilts its vector until cos² = (1 − γ/s²)/(1 + γ/s). The signal is s·cos².

    variance, ratio : ν in noise variances, and γ, of shapes that broadcast to that of the result.
    """
    gap = variance - 1 - ratio
    spike = np.maximum((gap + np.sqrt(np.maximum(gap**2 - 4 * ratio, 0))) / 2, np.sqrt(ratio))
    return np.maximum(spike**2 - ratio, 0) / (spike + ratio)
