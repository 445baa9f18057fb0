"""The volume of faint picks: the map that `smhdenoise.model` finds in their raw images."""

from dataclasses import replace

import numpy as np

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array
from smhdenoise.basis.spectral import SPREAD
from smhdenoise.estimators.volume.fit import FittedVolume, fit_faint_volume
from smhdenoise.estimators.volume.grid import Grid, span_for
from smhdenoise.estimators.volume.refinement import Refinement, VolumeProblem
from smhdenoise.model.parameters import Picks
from smhdenoise.model.sampling import SHIFT_DEVIATIONS
from smhdenoise.model.selection import FROM_MAP, LEAST_SHIFT, Search, Selected
from smhdenoise.observations.observed import Observations

#: With fewer training images a map would soon know their noise.
FEWEST_IMAGES = 1600


def are_enough(rows: Array, problem: VolumeProblem) -> bool:
    held_out = problem.split.held_out[rows]
    return bool((~held_out).sum() >= FEWEST_IMAGES and held_out.sum() > 1)


def from_raw_images(
    problem: VolumeProblem,
    rows: Array,
    prior: Prior,
    symmetry: str | None,
    rng: np.random.Generator,
) -> Selected | None:
    """Of these ascending rows. None if two starts have nothing in common."""
    radius, transfer, runtime = problem.extent.radius, problem.transfer, problem.runtime.nearby()
    grid = Grid(min(FROM_MAP.last / radius + SPREAD, transfer.band.limit), span_for(radius))
    runtime.note("  Volume: trying the raw images")

    def read(batch: Array) -> Observations:
        images = problem.images.take(batch, grid.limit).observations(transfer)
        return images.for_signal_of(transfer.seen_whitening / transfer.band.fold)

    picks, held_out = Picks.of(read, rows, grid.band), problem.split.held_out[rows]
    halves = problem.split.halves[rows[~held_out]]
    search = Search(picks.take(~held_out), halves, picks.take(held_out), rng, runtime)
    shift = min(max(prior.shift, LEAST_SHIFT * radius), prior.reach / SHIFT_DEVIATIONS)
    return search.select(grid, radius, shift, symmetry)


def as_fitted(
    found: Selected, problem: VolumeProblem, rows: Array, prior: Prior, rng: np.random.Generator
) -> FittedVolume:
    """With a pose for each of these ascending rows."""
    prior = replace(prior, group=found.model.group)
    start = Refinement.start(problem, found.model.volume, prior, rows)
    start = replace(start, model=replace(start.model, folds=found.halves))
    confirmation = replace(found.agreement, of_this_map=found.confirmed)
    return fit_faint_volume(start, found.model.symmetry, confirmation, rng)
