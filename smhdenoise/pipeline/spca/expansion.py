"""From whitened spectra to centred coefficients in the steerable basis (eq. 63)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from smhdenoise.arrays import Array, joined
from smhdenoise.basis.spca import Scatter
from smhdenoise.landmarks.ensemble import Assignment, Ensemble
from smhdenoise.landmarks.model import Picks
from smhdenoise.logistic import expit
from smhdenoise.pipeline.judging.clues import Clues, Examiner
from smhdenoise.pipeline.spca.plan import Plan
from smhdenoise.pipeline.spca.reading import Spectra
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.context import Allocator

#: The disc of the basis is about this much wider than the particle.
ROOM = 1.2


@dataclass(frozen=True)
class Expansion:
    """Images, centred, in the plan's basis. The arrays of a whole set may lie on disk.

    coefficients : (n, d) complex64.
    estimates : the same for each estimate of the images, by a name in `store.ESTIMATES`.
    assignment : what the landmarks found, without its estimate. clues : from that estimate.
    """

    coefficients: Any
    estimates: dict[str, Any]
    assignment: Assignment
    clues: Clues


@dataclass(frozen=True)
class Expander:
    plan: Plan
    landmarks: Ensemble | None

    def expand(
        self, spectra: Array, ctf: Array | None, folds: Array, examined: bool = False
    ) -> Expansion:
        """Centre the images, and fill in from the landmarks what their CTFs have taken.

        The refilled image is b + (1 − g²)·û: where the gain is weak the estimate û stands in, so
        that distances between images no longer depend on their defoci.
        examined : whether the clues are wanted.
        """
        basis, n = self.plan.basis, len(spectra)
        if self.landmarks is None:
            return Expansion(basis.expand(spectra), {}, Assignment.unjudged(n, 0), Clues.none(n))
        width = len(self.plan.landmark_basis.band)
        power = None if ctf is None else self.plan.transfer.gains(ctf, width) ** 2
        picks = Picks(spectra[:, :width], power, np.zeros((n, 1, 2), np.float32))
        found = self.landmarks.judge(picks, folds)
        estimate, clues = self.padded(found.estimate), Clues.none(n)
        if examined:
            data, gains = picks.spectra, np.ones((n, width), np.float32)
            if found.shifts.any():
                data = data * basis.band.ramps(-found.shifts, width)
            if power is not None:
                gains = np.sqrt(power)
                data = data * (1 / np.maximum(gains, 1e-3))
            clues = self._examiner(data, gains, found.estimate, found.evidence, found.shifts)
        coefficients, estimates = basis.expand(spectra, found.shifts), basis.expand(estimate)
        if power is not None:
            estimate[:, :width] *= 1 - power
            coefficients += basis.expand(estimate)
        found = replace(found, estimate=np.empty((n, 0)))
        return Expansion(coefficients, {"landmark": estimates}, found, clues)

    @cached_property
    def _examiner(self) -> Examiner:
        assert self.landmarks
        whole = self.landmarks.whole
        power = whole.shares @ np.abs(whole.spectra) ** 2
        return Examiner(whole.basis.band, power, self.plan.radius / ROOM)

    def padded(self, spectra: Array) -> Array:
        """Spectra in the landmarks' band, as spectra in the plan's."""
        wide = np.zeros((len(spectra), len(self.plan.basis.band)), np.complex64)
        wide[:, : spectra.shape[1]] = spectra
        return wide


def expand_all(
    expander: Expander, spectra: Spectra, folds: Array, empty: Allocator, runtime: Runtime
) -> tuple[Expansion, Scatter]:
    """The expansion of a whole set, and its covariance."""
    shape, parts = (len(folds), len(expander.plan.basis.m)), spectra.blocks
    coefficients = empty(shape, np.complex64)
    estimates = {"landmark": empty(shape, np.complex64)} if expander.landmarks else {}

    def load(rows: slice) -> tuple[Array, Array | None, Array, Array]:
        return spectra.values[rows], spectra.ctf_of(rows), folds[rows], spectra.faults[rows]

    def keep(rows: slice, found: tuple[Expansion, Scatter]) -> tuple[Assignment, Clues, Scatter]:
        block, scatter = found
        coefficients[rows] = block.coefficients
        for name, values in block.estimates.items():
            estimates[name][rows] = values
        return block.assignment, block.clues, scatter

    total, found, clues = None, [], []
    for own, seen, scatter in runtime.map(
        _expand_block, parts, expander, "Expanding", load=load, keep=keep
    ):
        total = scatter if total is None else total + scatter
        found.append(own)
        clues.append(seen)
    assert total is not None
    return Expansion(coefficients, estimates, joined(found), joined(clues)), total


def _expand_block(
    expander: Expander, task: tuple[Array, Array | None, Array, Array]
) -> tuple[Expansion, Scatter]:
    spectra, ctf, folds, faults = task
    block = expander.expand(spectra, ctf, folds, examined=True)
    odds = block.assignment.odds
    odds[faults > 0] = -np.inf
    return block, Scatter.of(block.coefficients, expander.plan.basis.m, expit(odds))
