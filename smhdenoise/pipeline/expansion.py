"""The work on one block of images in the stage spca: to spectra, and from there to coefficients."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.basis.spca import Scatter
from smhdenoise.imaging import background
from smhdenoise.imaging.screening import screen
from smhdenoise.imaging.survey import block_rows
from smhdenoise.landmarks.align import Aligner, probability
from smhdenoise.landmarks.model import Picks
from smhdenoise.particles import ImageSource
from smhdenoise.pipeline.plan import Plan

#: The odds of a pick that no landmarks have judged, and of a faulty image.
UNJUDGED, FAULTY = np.inf, -np.inf
#: Picks aligned at once.
BATCH = 96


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

    coefficients, landmark : (n, d) the images, and the landmarks' estimate of them.
    shifts, odds : as in `landmarks.align.Posterior`.
    template, angle : of the likeliest guess; the template is −1 without landmarks.
    """

    coefficients: Array
    landmark: Array | None
    shifts: Array
    odds: Array
    template: Array
    angle: Array


@dataclass(frozen=True)
class Expander:
    """aligners : the landmarks for each fold, or none at all."""

    plan: Plan
    aligners: list[Aligner]

    def expand(self, spectra: Array, ctf: Array | None, folds: Array) -> Expanded:
        """Centre the images, and fill in from the landmarks what their CTFs have taken.

        The refilled image is b + (1 − g²)·û: where the gain is weak the estimate û stands in, so
        that distances between images no longer depend on their defoci.
        """
        basis, n = self.plan.basis, len(spectra)
        power = None if ctf is None else self.plan.transfer.gains(ctf) ** 2
        shifts, angle = np.zeros((n, 2), np.float32), np.zeros(n, np.float32)
        odds, template = np.full(n, UNJUDGED, np.float32), np.full(n, -1, np.int32)
        if not self.aligners:
            return Expanded(basis.expand(spectra), None, shifts, odds, template, angle)

        estimate = np.zeros_like(spectra)
        narrow = self.plan.landmark_basis
        width = len(narrow.band)
        picks = Picks(spectra[:, :width], None if power is None else power[:, :width], shifts)
        for fold, aligner in enumerate(self.aligners):
            members = np.flatnonzero(folds == fold)
            for rows in (members[part] for part in blocks(len(members), BATCH)):
                found = aligner(picks.take(rows))
                shifts[rows], odds[rows] = found.shift[found.best], found.odds
                template[rows], angle[rows] = found.template[found.best], found.angle[found.best]
                estimate[rows, :width] = found.mean_spectra(aligner.model)
        if shifts.any():
            spectra = spectra * basis.band.ramps(-shifts)
        if power is not None:
            spectra = spectra + (1 - power) * estimate
        return Expanded(
            basis.expand(spectra), basis.expand(estimate), shifts, odds, template, angle
        )


def expand_block(
    expander: Expander, task: tuple[Array, Array | None, Array, Array]
) -> tuple[Expanded, Scatter]:
    """`Expander.expand`, and the block's share of the covariance."""
    spectra, ctf, folds, faults = task
    block = expander.expand(spectra, ctf, folds)
    block.odds[faults > 0] = FAULTY
    return block, Scatter.of(block.coefficients, expander.plan.basis.m, probability(block.odds))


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
    before, after = (basis.expand(noise * basis.band.ramps(-s)) for s in (shifts, block.shifts))
    return block, before, after
