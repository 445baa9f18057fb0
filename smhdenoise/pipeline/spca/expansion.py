"""From whitened spectra to centred coefficients in the steerable basis (eq. 63)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smhdenoise.arrays import Array, joined, row_blocks
from smhdenoise.basis.spca import Scatter
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.caching import cached_property
from smhdenoise.estimators.landmarks.model import LandmarkModel, LandmarkPrediction
from smhdenoise.estimators.wiener import Projection
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.observed import Observations
from smhdenoise.pipeline.spca.reading import Spectra
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.context import Allocator
from smhdenoise.validation.clues import Clues, Examiner


@dataclass(frozen=True)
class Expansion:
    """Images, centred, in an `Expander`'s basis. The arrays of a whole set may lie on disk.

    coefficients : (n, d) complex64.
    estimates : the same for each estimate of the images, by a name in `store.ESTIMATES`.
    prediction : what the landmarks found, without its estimate. clues : from that estimate.
    """

    coefficients: Any
    estimates: dict[str, Any]
    prediction: LandmarkPrediction
    clues: Clues


@dataclass(frozen=True)
class Expander:
    """radius : of the disc that holds the particle, as a share of the box."""

    basis: SpectralBasis
    transfer: Transfer
    radius: float
    landmarks: LandmarkModel | None

    def expand(
        self, spectra: Array, ctf: Array | None, folds: Array | None, examined: bool = False
    ) -> Expansion:
        """Centre the images, and fill in from the landmarks what their CTFs have taken.

        The filled-in image is b + (1 − g²)·û: where the gain is weak the estimate û stands in, so
        that distances between images no longer depend on their defoci.
        examined : whether the clues are wanted.
        """
        basis, n = self.basis, len(spectra)
        if self.landmarks is None:
            found = LandmarkPrediction.without_landmarks(n)
            return Expansion(basis.expand(spectra), {}, found, Clues.none(n))
        width = len(self.landmarks.landmarks.basis.band)
        gains = None if ctf is None else self.transfer.gains(ctf, width)
        images = Observations.of(spectra[:, :width], gains)
        found, clues = self.landmarks.predict(images, folds), Clues.none(n)
        if examined:
            ramps = basis.band.ramps(-found.shifts, width) if found.shifts.any() else 1
            centered = Observations(images.data * ramps, images.gains)
            clues = self._examiner(centered, found.estimate, found.evidence, found.shifts)
        estimate = self.padded(found.estimate)
        coefficients, estimates = basis.expand(spectra, found.shifts), basis.expand(estimate)
        if gains is not None:
            estimate[:, :width] *= 1 - gains**2
            coefficients += basis.expand(estimate)
        found = replace(found, estimate=np.empty((n, 0)))
        return Expansion(coefficients, {"landmark": estimates}, found, clues)

    @cached_property
    def _examiner(self) -> Examiner:
        assert self.landmarks
        landmarks = self.landmarks.landmarks
        power = landmarks.shares @ np.abs(landmarks.spectra) ** 2
        return Examiner(landmarks.basis.band, power, self.radius)

    def padded(self, spectra: Array) -> Array:
        """Spectra in the landmarks' band, as spectra in that of the basis."""
        wide = np.zeros((len(spectra), len(self.basis.band)), np.complex64)
        wide[:, : spectra.shape[1]] = spectra
        return wide


def expand_all(
    expander: Expander, spectra: Spectra, empty: Allocator, runtime: Runtime
) -> tuple[Expansion, Scatter]:
    """The expansion of a whole set, and its covariance."""
    folds = spectra.split.folds
    shape = len(folds), len(expander.basis.m)
    coefficients = empty(shape, np.complex64)
    estimates = {"landmark": empty(shape, np.complex64)} if expander.landmarks else {}

    def load(rows: slice) -> tuple[Array, Array | None, Array, Array]:
        return spectra.values[rows], spectra.ctf_of(rows), folds[rows], spectra.faults[rows] == 0

    def keep(rows: slice, found: tuple[Expansion, Scatter]) -> tuple[Any, Clues, Scatter]:
        block, scatter = found
        coefficients[rows] = block.coefficients
        for name, values in block.estimates.items():
            estimates[name][rows] = values
        return block.prediction, block.clues, scatter

    total, predictions, clues = None, [], []
    blocks = runtime.map(_expand_block, spectra.blocks, expander, "Expanding", load=load, keep=keep)
    for prediction, own_clues, scatter in blocks:
        total = scatter if total is None else total + scatter
        predictions.append(prediction)
        clues.append(own_clues)
    assert total is not None
    return Expansion(coefficients, estimates, joined(predictions), joined(clues)), total


def _expand_block(
    expander: Expander, task: tuple[Array, Array | None, Array, Array]
) -> tuple[Expansion, Scatter]:
    spectra, ctf, folds, sound = task
    block = expander.expand(spectra, ctf, folds, examined=True)
    weights = block.prediction.weight * sound
    return block, Scatter.of(block.coefficients, expander.basis.m, weights)


def project_all(
    expansion: Expansion, projection: Projection, out: StoredSet, runtime: Runtime
) -> None:
    """Store a set's images, and the estimates of them, in the principal components."""

    def write(data: Any, target: Coefficients) -> None:
        runtime.each(
            lambda rows: target.write(rows, projection(data[rows])), row_blocks(*data.shape)
        )

    m = projection.components.m
    write(expansion.coefficients, out.create_coefficients(len(out), m))
    for name, data in expansion.estimates.items():
        write(data, out.create_estimate(name, len(out), m))
