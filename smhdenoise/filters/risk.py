"""Stein's unbiased estimate of the error of linear combinations of estimates.

For noisy y = x + noise of variance σ², and any estimate f(y),

    E‖f − x‖² = E‖f − y‖² − σ²·(degrees of freedom) + 2σ²·E div f.

The graph and the shifts depend on the noise, so the divergence is measured: some images get a
little more noise, δ·b, everything is computed again, and div f ≈ (⟨b, f_after⟩ − ⟨b, f_before⟩)/δ.
Each inner product is taken in the frame in which its estimate was centred.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, complex_view, real_view

#: The name of y itself among the estimates.
NOISY = "noisy"
#: Statistics are kept apart for this many interleaved groups of images, for cross-validation.
FOLDS = 4


@dataclass(frozen=True)
class Estimates:
    """F competing estimates of the same (n, columns) coefficients, as (F, n, columns) `values`."""

    names: tuple[str, ...]
    values: Array

    @classmethod
    def of(cls, noisy: Array, others: dict[str, Array]) -> "Estimates":
        return cls((NOISY, *others), np.stack([noisy, *others.values()]))

    def __getitem__(self, name: str) -> Array:
        return self.values[self.names.index(name)]

    def take(self, rows: Array) -> "Estimates":
        return Estimates(self.names, self.values[:, rows])

    def blend(self, weights: Array) -> Array:
        """Their (n, columns) sum with (columns, F) weights."""
        factors = np.repeat(weights.T, 2, axis=1).astype(np.float32)
        return complex_view(np.einsum("fnc,fc->nc", real_view(self.values), factors))


@dataclass(frozen=True)
class Probe:
    """The probed images at one m: their `place` among those judged, δ, and b in both frames."""

    place: Array
    strength: float
    before: Array
    after: Array


@dataclass(frozen=True)
class Moments:
    """Means over images of products of F estimates.

    names : of the estimates. The first is NOISY.
    gram : (FOLDS, d, F, F) Re⟨f_j, f_k⟩ for each component.
    divergence : (FOLDS, d, F) times σ², which is 1 unless `with_noise` says otherwise.
    optimism : (d, 1) see `with_noise`.
    """

    names: tuple[str, ...]
    gram: Array
    divergence: Array
    optimism: Array | float = 0.0

    @classmethod
    def of(cls, made: Estimates, perturbed: Estimates, probe: Probe, freedom: int) -> "Moments":
        """made : of n images. perturbed : of the probed ones, after the added noise.
        freedom : the real numbers in each coefficient."""
        estimates = made.values
        change = (perturbed.values * probe.after.conj()).real
        change -= (estimates[:, probe.place] * probe.before.conj()).real
        change /= probe.strength
        change[0] += freedom - np.abs(probe.after) ** 2  # the probe's own sampling error is known
        gram, divergence = [], []
        for fold in range(FOLDS):
            rows = real_view(estimates[:, fold::FOLDS].transpose(2, 0, 1))
            gram.append(
                np.array([np.dot(own, own.T) for own in rows], float) / (rows.shape[2] // 2)
            )
            own = change[:, probe.place % FOLDS == fold]
            divergence.append((own if own.shape[1] else change).mean(axis=1, dtype=float).T)
        return cls(made.names, np.array(gram), np.array(divergence))

    @classmethod
    def joined(cls, parts: list["Moments"]) -> "Moments":
        """The moments of all the parts' components, side by side."""
        gram = np.concatenate([part.gram for part in parts], axis=1)
        divergence = np.concatenate([part.divergence for part in parts], axis=1)
        return cls(parts[0].names, gram, divergence)

    def only(self, name: str, weight: Array | float = 1.0) -> Array:
        """The (d, F) weights that give one estimate a (d,) weight, and the others none."""
        weights = np.zeros(self.divergence.shape[1:])
        weights[:, self.names.index(name)] = weight
        return weights

    def with_noise(self, variance: Array, optimism: Array) -> "Moments":
        """The same under a (d,) noise variance.

        optimism : (d,) noise that looks like signal, because the components were chosen for their
            variance in these very images. It is not part of the images' total noise.
        """
        divergence = self.divergence * variance[:, None]
        return replace(self, divergence=divergence, optimism=optimism[:, None])

    def normal_equations(self, folds: Array | slice = slice(None)) -> tuple[Array, Array]:
        """The (d, F, F) products of the estimates, and their (d, F) products with the truth."""
        gram, divergence = self.gram[folds].mean(axis=0), self.divergence[folds].mean(axis=0)
        return gram, gram[:, 0] - divergence * (1 + self.optimism)

    def error(self, weights: Array, folds: Array | slice = slice(None)) -> Array:
        """(d,): the estimated mean squared error of each component under (d, F) weights."""
        gram, with_truth = self.normal_equations(folds)
        truth = gram[:, 0, 0] - self.divergence[folds, :, 0].mean(axis=0)
        return (
            truth
            - 2 * np.vecdot(weights, with_truth)
            + np.einsum("cj,cjk,ck->c", weights, gram, weights)
        )
