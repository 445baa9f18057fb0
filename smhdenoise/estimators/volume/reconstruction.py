"""The maximisation step: back-projection, and the filter that the two folds agree on."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.alignment.posterior import NEGLIGIBLE
from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.frames.symmetry import symmetrized_sums
from smhdenoise.estimators.volume.grid import Grid, apart, by_direction, completed
from smhdenoise.estimators.volume.shells import filtered, shell_correlation
from smhdenoise.estimators.volume.support import Extent, Support, find_support
from smhdenoise.kernels.spectra import scaled
from smhdenoise.observations.observed import Observations
from smhdenoise.runtime import Runtime

#: The first, plain inversion is damped by this share of each shell's mean weight.
DAMPING = 0.05
#: The power between the particle's body and the end of its support, over that in the body.
OUTSKIRTS_POWER = 0.1
#: The FSC at which the band ends. It is a little above the usual 0.143, since the folds are masked.
RESOLVED_FSC = 0.2
#: The band goes on if the FSC rises again within so many cycles across the cube, as it does after a
#: zero of the CTF. It is never narrower than that either.
GAP = 3


def back_project(
    reference: Volume, images: Observations, poses: Poses, weights: Array, sums: Array | None = None
) -> Array:
    """The sums of what the reference leaves of n images, at (n, candidates) poses.

    Back-projection averages over each cell, which blurs a spectrum that varies within one. Only
    the residual is blurred here, so that error shrinks with every round.
    weights : (n,) of the images. sums : those to add to, if any.
    """
    return reference.back_project(images, *insertions(poses, weights), sums)


def insertions(poses: Poses, weights: Array) -> tuple[Array, Poses, Array]:
    """The rows, the poses and the factors of `Grid.insert`, for (n, c) poses and (n,) weights."""
    row, column = np.nonzero(poses.weights * weights[:, None] > NEGLIGIBLE)
    order = by_direction(poses.rotations[row, column, 2])
    row, column = row[order], column[order]
    some = poses[row, column]
    some.weights[...] *= weights[row] * some.amplitudes
    return row, some, np.column_stack([some.weights, some.weights * some.amplitudes])


@dataclass(frozen=True)
class Inversion:
    """The linear map from back-projected sums to a density: Wiener's filter at each frequency.

    ratio : for each shell, the noise's power over the signal's in the volume of one fold.
    usual : for each shell, the mean weight of one fold.
    """

    grid: Grid
    support: Support
    ratio: Array
    usual: Array

    def __call__(self, values: Array, weights: Array) -> Array:
        grid, support = self.grid, self.support
        density = grid.solved(values, weights, self.usual * self.ratio)
        # The outskirts are faint, so noise drowns them at lower frequencies than it does the body.
        fine = filtered(density, grid.span, self.ratio / (self.ratio + OUTSKIRTS_POWER))
        return support.apply(density - fine) + fine * support.body


@dataclass(frozen=True)
class Solution:
    """folds : the volume of each fold alone. whole : that of both.
    fsc : between the folds at 0, 1, 2, ... cycles per box, in the particle's body.
    """

    folds: tuple[Volume, Volume]
    whole: Volume
    fsc: Array
    support: Support


def resolved_frequency(fsc: Array, span: float, level: float = RESOLVED_FSC) -> float:
    """The frequency at which the FSC falls below a level for good. A CTF's zero is no end."""
    last = GAP / span
    for shell in np.flatnonzero(fsc > level):
        if shell <= last + GAP / span + 1:
            last = max(last, float(shell))
    return float(last)


def solve(
    sums: list[Array],
    reference: Volume,
    bound: Extent | Support,
    group: Array,
    runtime: Runtime | None = None,
    least: float = 1e-4,
) -> Solution:
    """The volumes from each fold's `back_project`.

    bound : the particle's support, or the extent within which to find it.
    least : the FSC is taken to be no lower than this.
    """
    grid, each = reference.grid, (runtime or Runtime(1)).each
    start = grid.transform(reference.density, 1)
    origin, first_shell = grid.points_within(3 / 4), grid.points_within(3 / 2)

    def whole_sums(own: Array) -> tuple[Array, Array, Array]:
        values, weights = apart(symmetrized_sums(completed(own.copy()), group))
        # No image says anything of frequency 0. It stays the reference's, and the solvent sets it.
        weights[origin] += DAMPING * weights[first_shell].mean() + 1e-30
        values += scaled(start.reshape(1, -1), weights.ravel()).reshape(grid.shape)
        return values, weights, grid.shell_means(weights)

    values, weights, means = zip(*each(whole_sums, sums), strict=True)
    usual = np.mean(means, axis=0) + 1e-30
    damping = usual * np.where(np.arange(len(usual)) >= GAP, DAMPING, 1e-6)
    plain = each(lambda k: grid.solved(values[k], weights[k], damping), (0, 1))
    both = (plain[0] + plain[1]) / 2
    support = bound if isinstance(bound, Support) else find_support(grid, both, bound)
    fsc = shell_correlation(grid, *(support.apply(density) * support.body for density in plain))
    sure = np.clip(fsc, least, 1 - 1e-7)
    sure[:GAP] = sure[: GAP + 1].max()  # the first shells have too few values for an FSC
    inversion = Inversion(grid, support, (1 - sure) / sure, usual)

    def volume(fold: int) -> Volume:
        own = (values[fold], weights[fold]) if fold < 2 else (np.add(*values), np.add(*weights))
        return Volume(grid, inversion(*own))

    whole, first, second = each(volume, (2, 0, 1))
    return Solution((first, second), whole, fsc, support)
