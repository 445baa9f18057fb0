"""The work on one block of images in the stage spca: to spectra, and from there to coefficients."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.basis.spca import Scatter
from smhdenoise.imaging import background
from smhdenoise.imaging.screening import screen
from smhdenoise.imaging.survey import block_rows
from smhdenoise.landmarks.align import probability
from smhdenoise.landmarks.ensemble import Assignment, Ensemble
from smhdenoise.landmarks.model import Picks
from smhdenoise.particles import ImageSource
from smhdenoise.pipeline.spca.plan import Plan


def read_block(
    plan: Plan, task: tuple[ImageSource, Array | None, Array]
) -> tuple[Array, Array, Array]:
    """The whitened spectra of images, moved by their origins; their faults; their grey levels."""
    source, ctf, origins = task
    band, weights = plan.transfer.band, background.corner_weights(source.box)
    spectra = np.empty((len(source), len(band)), np.complex64)
    faults, levels = np.empty(len(source), np.uint8), np.empty(len(source), np.float32)
    for rows in blocks(len(source), block_rows(source.box)):
        images = source.take(rows).read()
        faults[rows] = screen(images)
        own = plan.level is None
        levels[rows] = images.reshape(len(images), -1) @ weights if own else plan.level
        images -= levels[rows, None, None]
        spectra[rows] = band.transform(images)
    spectra[faults > 0] = 0
    spectra = plan.transfer.whiten(spectra, ctf)
    if origins.any():
        spectra *= band.ramps(origins)
    return spectra, faults, levels


@dataclass(frozen=True)
class Expanded:
    """A block of images, centred, in the plan's basis.

    coefficients, landmark : (n, d) the images, and the landmarks' estimate of them if any.
    assignment : of the landmarks, without its estimate.
    """

    coefficients: Array
    landmark: Array | None
    assignment: Assignment


@dataclass(frozen=True)
class Expander:
    plan: Plan
    landmarks: Ensemble | None

    def expand(self, spectra: Array, ctf: Array | None, folds: Array) -> Expanded:
        """Centre the images, and fill in from the landmarks what their CTFs have taken.

        The refilled image is b + (1 − g²)·û: where the gain is weak the estimate û stands in, so
        that distances between images no longer depend on their defoci.
        """
        basis, n = self.plan.basis, len(spectra)
        if self.landmarks is None:
            return Expanded(basis.expand(spectra), None, Assignment.unjudged(n, 0))
        width = len(self.plan.landmark_basis.band)
        power = None if ctf is None else self.plan.transfer.gains(ctf)[:, :width] ** 2
        picks = Picks(spectra[:, :width], power, np.zeros((n, 1, 2), np.float32))
        assignment = self.landmarks.judge(picks, folds)
        centered = (
            spectra * basis.band.ramps(-assignment.shifts)
            if assignment.shifts.any()
            else spectra.copy()
        )
        if power is not None:
            centered[:, :width] += (1 - power) * assignment.estimate
        estimate = np.pad(assignment.estimate, ((0, 0), (0, len(basis.band) - width)))
        assignment = replace(assignment, estimate=np.empty((n, 0)))
        return Expanded(basis.expand(centered), basis.expand(estimate), assignment)


def expand_block(
    expander: Expander, task: tuple[Array, Array | None, Array, Array]
) -> tuple[Expanded, Scatter]:
    """`Expander.expand`, and the block's share of the covariance."""
    spectra, ctf, folds, faults = task
    block = expander.expand(spectra, ctf, folds)
    odds = block.assignment.odds
    odds[faults > 0] = -np.inf
    return block, Scatter.of(block.coefficients, expander.plan.basis.m, probability(odds))


def probe_block(
    shared: tuple[Expander, float], task: tuple[Array, Array | None, Array, Array, int]
) -> tuple[Expanded, Array, Array]:
    """Expand images again with a little more noise, which shows how the result depends on noise.

    Returns that expansion, and the added noise at unit strength as it is seen at the images' old
    shifts and at their new ones.
    """
    expander, strength = shared
    spectra, ctf, folds, shifts, seed = task
    basis = expander.plan.basis
    shape = (len(spectra), 2 * len(basis.band))
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32).view(np.complex64)
    if ctf is not None:
        noise *= expander.plan.transfer.gains(ctf)
    block = expander.expand(spectra + np.float32(strength) * noise, ctf, folds)
    if not shifts.any():
        seen = basis.expand(noise)
        return block, seen, seen
    before, after = (
        basis.expand(noise * basis.band.ramps(-s)) for s in (shifts, block.assignment.shifts)
    )
    return block, before, after
