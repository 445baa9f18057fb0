"""The finest detail of a volume, beyond the band in which it was fitted.

Poses need only the frequencies that single images show. Thousands of posed images show far more, so
they are inserted once more, in a band that grows until the folds' FSC ends. Such a spectrum is
large, so only one fold's is held at a time, and all else is done on the densities.
"""

from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.frames.symmetry import symmetrized_sums
from smhdenoise.estimators.volume.grid import Grid, apart, completed
from smhdenoise.estimators.volume.model import Detail
from smhdenoise.estimators.volume.reconstruction import (
    DAMPING,
    GAP,
    RESOLVED_FSC,
    insertions,
    resolved_frequency,
)
from smhdenoise.estimators.volume.refinement import TASKS, Refinement, alike_views, total
from smhdenoise.estimators.volume.shells import filtered, shell_correlation
from smhdenoise.estimators.volume.support import find_support
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.recorded import Unbinned
from smhdenoise.runtime.threads import IN_FLIGHT
from smhdenoise.runtime.tuning import release_freed_memory

#: The band grows by at most this factor at a time. Its memory goes as the cube of that.
LARGEST_STEP = 1.8
#: The fewest images in a task, which has a large cube of its own to clear and to add.
INSERTED_AT_ONCE = 2500
#: The bytes at each point of a back-projection, and the share of the budget that those may take.
BYTES_PER_FREQUENCY, MEMORY_SHARE = 12, 0.6


def with_detail(one: Refinement, images: Unbinned | None, transfer: Transfer) -> Detail:
    """Of a finished refinement. images, transfer : all of the set, up to the highest frequency."""
    assert one.model.fsc is not None
    found, runtime = Detail(one.model.whole, one.model.folds, one.model.fsc), one.problem.runtime
    while images and (limit := _wanted_limit(found, transfer.band.limit)) > found.volume.grid.limit:
        span, cubes = found.volume.grid.span, IN_FLIGHT * runtime.jobs + 3
        # A spectrum has about 32·(span·limit)³ points.
        most = (MEMORY_SHARE * runtime.memory / (32 * cubes * BYTES_PER_FREQUENCY)) ** (
            1 / 3
        ) / span
        if most < found.volume.grid.limit + 1:
            runtime.economize("The map has finer detail than is shown, which needs more --memory.")
            break
        grid = Grid(min(limit, most), span)
        found = _widened(one, grid, images, transfer.narrowed(grid.limit))
    return found


def _wanted_limit(found: Detail, widest: float) -> float:
    """Where the FSC would end, if the signal went on falling as it does in the last half of the
    band: as a Gaussian of the frequency. It falls more slowly than that, and to come up short costs
    a further insertion, so the band goes twice as far."""
    grid, fsc = found.volume.grid, found.fsc.clip(RESOLVED_FSC / 2, 0.999)
    if resolved_frequency(found.fsc, grid.span) < len(fsc) - 2:
        return grid.limit
    shells = np.arange(len(fsc) // 2, len(fsc))
    slope, start = np.polyfit(shells**2, np.log(fsc / (1 - fsc))[shells], 1)
    end = np.sqrt(max((np.log(RESOLVED_FSC / 2) - start) / min(slope, -1e-9), 0))
    least = grid.limit + 2 * GAP / grid.span
    return float(min(max(2 * end - grid.limit, least), LARGEST_STEP * grid.limit, widest))


def _widened(one: Refinement, grid: Grid, images: Unbinned, transfer: Transfer) -> Detail:
    """The refinement's own volume within its band, and the images' from there on."""
    whole, known = one.model.whole, one.model.fsc
    assert known is not None
    runtime, volumes = one.problem.runtime, (whole, *one.model.folds)
    coarse, *halves = runtime.each(lambda volume: grid.resampled(volume.density), volumes)
    with runtime.meanwhile(lambda: find_support(grid, coarse, one.problem.extent).body) as body:
        plain = [_density(one, fold, grid, images, transfer) for fold in (0, 1)]
        first, second = np.multiply(plain, body())
    fsc = shell_correlation(grid, first, second)
    shares = np.clip(np.arange(len(fsc)) - (len(known) - 3), 0, 2) / 2
    fsc = np.where(shares < 1, np.resize(known, len(fsc)), fsc)
    sure = np.maximum(fsc, 0) * (np.arange(len(fsc)) <= resolved_frequency(fsc, grid.span) + GAP)

    def spliced(task: tuple[Array, Array, Array]) -> Array:
        low, high, gains = task
        return filtered(low, grid.span, 1 - shares) + filtered(high, grid.span, shares * gains)

    tasks = (
        (coarse, first + second, sure / (1 + sure)),
        (halves[0], first, sure),
        (halves[1], second, sure),
    )
    density, *halves = runtime.each(spliced, tasks)
    folds = Volume(grid, halves[0]), Volume(grid, halves[1])
    return Detail(replace(whole, grid=grid, density=density), folds, fsc)


def _density(one: Refinement, fold: int, grid: Grid, images: Unbinned, transfer: Transfer) -> Array:
    """Of one fold's images, unfiltered."""
    release_freed_memory()
    size, every = max(INSERTED_AT_ONCE, len(one.rows) // TASKS), np.ones(len(one.rows), bool)
    parts = [part for own, part in one.parts(every, size) if own == fold]

    def load(part: Array) -> tuple[Unbinned, Poses, Array]:
        return images.take(one.rows[part], grid.limit), one.poses[part], one.weights[part]

    cubes = one.runtime.map(_insert, parts, (grid, transfer), "Adding detail", load=load)
    sums = symmetrized_sums(completed(total(cubes, grid)), one.model.prior.group, one.runtime)
    values, weights = apart(sums)
    del sums
    density = grid.solved(values, weights, DAMPING * grid.shell_means(weights))
    return density * np.float32(1 + DAMPING)


def _insert(shared: tuple[Grid, Transfer], task: tuple[Unbinned, Poses, Array]) -> Array:
    (grid, transfer), (unbinned, poses, weights) = shared, task
    sums = np.zeros((*grid.shape, 3), np.float32)
    for part in alike_views(poses, grid):
        images = unbinned.take(part, grid.limit).observations(transfer)
        images = images.for_signal_of(transfer.seen_whitening)
        rows, some, factors = insertions(poses[part], weights[part])
        grid.insert(
            sums, (images.data, images.gains), rows, None, factors, some.rotations, some.shifts
        )
    return sums
