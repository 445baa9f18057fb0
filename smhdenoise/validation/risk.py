"""Stein's unbiased estimate of the error of linear combinations of estimates.

For noisy y = x + noise of variance σ², and any estimate f(y),

    E‖f − x‖² = E‖f − y‖² − σ²·(degrees of freedom) + 2σ²·E div f.

The divergence says how much the estimate follows the noise. Alignment and the graph make that hard
to derive, so it is measured with a probe: some images get a little more noise, δ·b, everything is
computed again, and div f ≈ (⟨b, f_after⟩ − ⟨b, f_before⟩)/δ.

The risk is kept apart for each cell: a principal component, or a ring of frequencies.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, complex_view, real_view
from smhdenoise.kernels.sums import Runs

#: The name of y itself among the estimates.
NOISY = "noisy"
#: δ, as a share of the deviation of the images' own noise. A weaker probe meets so few jumps of a
#: pose that it measures them poorly, and a stronger one measures the risk of noisier images.
PROBE_STRENGTH = 0.25


@dataclass(frozen=True)
class Estimates:
    """F competing estimates of the same (n, columns) coefficients, as (F, n, columns) `values`.

    The first is NOISY.
    """

    names: tuple[str, ...]
    values: Array

    @classmethod
    def of(cls, noisy: Array, others: dict[str, Array]) -> "Estimates":
        return cls((NOISY, *others), np.stack([noisy, *others.values()]))

    def __getitem__(self, name: str) -> Array:
        return self.values[self.names.index(name)]

    def take(self, rows: Array | slice) -> "Estimates":
        return Estimates(self.names, self.values[:, rows])

    def blend(self, weights: Array) -> Array:
        """Their (n, columns) sum with (columns, F) weights."""
        factors = np.repeat(weights.T, 2, axis=1).astype(np.float32)
        return complex_view(np.einsum("fnc,fc->nc", real_view(self.values), factors))

    def products(self, cells: Array) -> Array:
        """(n, n_cells, F, F): each image's Re⟨f_j, f_k⟩.

        cells : (columns, n_cells), with a 1 in the cell of each column.
        """
        count = len(self.names)
        out = np.empty((self.values.shape[1], cells.shape[1], count, count), np.float32)
        runs = Runs.of(np.where(cells.any(axis=1), cells.argmax(axis=1), -1), cells.shape[1])
        for j, k in zip(*np.tril_indices(count), strict=True):
            out[..., j, k] = out[..., k, j] = runs.inner(self.values[j], self.values[k])
        return out


@dataclass(frozen=True)
class Probe:
    """k images with more noise.

    estimates : of the images with that noise. strength : δ.
    before, after : (k, columns) b, in the frames in which the images were centred without and with
        it. Each inner product is taken in the frame of its estimate.
    freedom : (k, columns) or less, the mean of |b|².
    """

    estimates: Estimates
    strength: float
    before: Array
    after: Array
    freedom: Array | float

    def divergences(self, plain: Estimates) -> Array:
        """(F, k, columns), given the estimates of the same images without the added noise."""
        change = (self.estimates.values * self.after.conj()).real
        change -= (plain.values * self.before.conj()).real
        change /= self.strength
        change[0] += self.freedom - np.abs(self.after) ** 2  # the probe's sampling error is known
        return change


@dataclass(frozen=True)
class Moments:
    """Means of the products of F estimates, for each of several groups of images.

    names : of the estimates. The first is NOISY.
    gram : (groups, cells, F, F) Re⟨f_j, f_k⟩.
    divergence : (groups, cells, F) times σ², which is 1 unless `with_noise` says otherwise.
    optimism : (cells, 1) see `with_noise`.
    """

    names: tuple[str, ...]
    gram: Array
    divergence: Array
    optimism: Array | float = 0.0

    @classmethod
    def of_images(cls, plain: Estimates, probe: Probe, cells: Array) -> "Moments":
        """Each probed image is a group. cells : as for `Estimates.products`."""
        divergence = np.moveaxis(probe.divergences(plain) @ cells, 0, 2)
        return cls(plain.names, plain.products(cells), divergence)

    @classmethod
    def of_groups(cls, plain: Estimates, probe: Probe, probed: Array, count: int) -> "Moments":
        """The images are dealt into so many groups, and each column is a cell.

        probed : the places of the probed images among all.
        """
        change, gram, divergence = probe.divergences(plain.take(probed)), [], []
        for group in range(count):
            by_cell = real_view(plain.values[:, group::count].transpose(2, 0, 1))
            products = np.array([np.dot(own, own.T) for own in by_cell], float)
            gram.append(products / (by_cell.shape[2] // 2))
            own = change[:, probed % count == group]
            divergence.append((own if own.shape[1] else change).mean(axis=1, dtype=float).T)
        return cls(plain.names, np.array(gram), np.array(divergence))

    @classmethod
    def joined(cls, parts: list["Moments"], axis: int) -> "Moments":
        """The parts' groups one after another for the axis 0, or their cells for 1."""
        gram = np.concatenate([part.gram for part in parts], axis)
        divergence = np.concatenate([part.divergence for part in parts], axis)
        return cls(parts[0].names, gram, divergence)

    def pooled(self, weights: Array, count: int) -> "Moments":
        """The groups, with these weights, dealt into so many larger ones."""
        member = np.arange(len(weights)) % count == np.arange(count)[:, None]
        shares = member * (weights + 1e-30)
        shares /= shares.sum(axis=1, keepdims=True)
        gram, divergence = (np.tensordot(shares, v, 1) for v in (self.gram, self.divergence))
        return replace(self, gram=gram, divergence=divergence)

    def only(self, name: str, weight: Array | float = 1.0) -> Array:
        """The (cells, F) weights that give one estimate a (cells,) weight, and the others none."""
        weights = np.zeros(self.divergence.shape[1:])
        weights[:, self.names.index(name)] = weight
        return weights

    def with_noise(self, variance: Array, optimism: Array | None = None) -> "Moments":
        """The same under a (cells,) noise variance.

        optimism : (cells,) noise that looks like signal, because the components were chosen for
            their variance in these very images. It is not part of the images' total noise.
        """
        divergence = self.divergence * variance[:, None]
        own = 0.0 if optimism is None else optimism[:, None]
        return replace(self, divergence=divergence, optimism=own)

    def noise_in_residuals(self, weights: Array) -> Array:
        """(cells,) the noise variance, from what the best estimate leaves of the weighted groups.

        An estimate's error can be a hundredth of the noise, and then the survey's spectrum is not
        exact enough. What an estimate leaves lacks the noise that it has followed, and holds any
        signal that it has missed. So the best is the one that gives the least noise.
        """
        mean = self.pooled(weights, 1)
        gram, freedom, followed = mean.gram[0], mean.divergence[0, :, :1], mean.divergence[0, :, 1:]
        left = gram[:, :1, 0] - 2 * gram[:, 0, 1:] + gram.diagonal(axis1=1, axis2=2)[:, 1:]
        free = np.maximum(freedom - followed, freedom / 2) + 1e-30
        return (left / free)[:, (left.sum(axis=0) / free.sum(axis=0)).argmin()]

    @property
    def with_truth(self) -> Array:
        """(groups, cells, F): the products of the estimates with the clean images."""
        return self.gram[:, :, 0] - self.divergence * (1 + self.optimism)

    def error(self, weights: Array, groups: Array | slice = slice(None)) -> Array:
        """(cells,): the estimated mean squared error under (cells, F) weights."""
        gram, with_truth = self.gram[groups].mean(axis=0), self.with_truth[groups].mean(axis=0)
        truth = gram[:, 0, 0] - self.divergence[groups, :, 0].mean(axis=0)
        return truth - 2 * np.vecdot(weights, with_truth) + quadratic(gram, weights, weights)


def quadratic(gram: Array, first: Array, second: Array) -> Array:
    """(..., cells): the product of two blends, from (..., cells, F, F) and (cells, F) weights."""
    return np.einsum("...cjk,cjk->...c", gram, first[:, :, None] * second[:, None])
