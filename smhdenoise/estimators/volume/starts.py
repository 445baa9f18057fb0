"""Two starts that share no particle: each from clean views of its own, or from the input's poses.

They compete on held-out images. The better goes on, and the other is its witness.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.alignment.prior import SEARCHED_DEVIATIONS, Prior
from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.confirmation import agreement
from smhdenoise.estimators.volume.convergence import advantage, beats, converged
from smhdenoise.estimators.volume.coverage import PREFERRED, coverage
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.frames.registration import likeness, register
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.estimators.volume.poses.search import VIEW_DETAIL
from smhdenoise.estimators.volume.refinement import Refinement, VolumeProblem
from smhdenoise.estimators.volume.seed import Seed, Seeder
from smhdenoise.estimators.volume.shells import round_part, shell_correlation
from smhdenoise.runtime import Runtime

#: Each of two seeders makes up to this many seeds, until the best of both agree.
MOST_SEEDS = 4
#: Two seeds agree if they correlate so well, without their round parts.
AGREEMENT = 0.9
#: A side starts again until it has done so on this many images. Small sets go astray more often.
RETRIED_IMAGES = 1000
#: The input's poses are tried if the volumes of their two folds have this mean FSC, without their
#: round parts, from one cycle per radius to half the detail that tells views apart.
BELIEVED_FSC = 0.4


@dataclass(frozen=True)
class Side:
    """One half of the training images. rows : in random order. seeder : of their views."""

    rows: Array
    seeder: Seeder

    def sample(self, size: int) -> Array:
        return np.sort(self.rows[:size])


@dataclass(frozen=True)
class Start:
    """A refinement on some rows of one side. from_poses : whether it began at the input's."""

    refinement: Refinement
    side: Side
    from_poses: bool


@dataclass(frozen=True)
class Starter:
    """size : the rows of each side that a start is refined on.
    rotations : (n, 3, 3) the input's poses, if any. held_out : the rows that judge.
    """

    problem: VolumeProblem
    prior: Prior
    size: int
    rotations: Array | None
    held_out: Array
    rng: np.random.Generator

    def compete(self, sides: list[Side]) -> tuple[Start, Start, bool]:
        """The better start and the other, and whether their volumes agree.

        One that is plainly worse has gone astray, and its side starts again. Two that tie without
        one body may both have gone astray, and the worse starts again too. The input's poses
        win unless they are plainly worse. If they still give the same volume, it gets their frame.
        """
        made = seeds([side.seeder for side in sides], self.rng, self.problem.runtime.nearby())
        queues = [
            self._starts(side, own, side is sides[0]) for side, own in zip(sides, made, strict=True)
        ]
        pair, retries = [next(queue) for queue in queues], 0
        while True:
            first, second = (start.refinement for start in pair)
            alike = agreement(first.model, second.model)
            agreed = alike.holds
            gain, sure = advantage(first, second, self.held_out)
            loser = int(gain >= 0 or (pair[0].from_poses and not sure))
            if agreed and pair[0].from_poses and not loser:
                motion = register(first.model.whole, second.model.whole, first.model.radius)
                return (
                    Start(replace(second.moved(motion), rod_axis=None), pair[1].side, True),
                    pair[0],
                    True,
                )
            if (
                agreed
                or (alike.sure_body and not sure)
                or retries * len(first.rows) > RETRIED_IMAGES
                or retries > MOST_SEEDS
            ):
                return pair[1 - loser], pair[loser], agreed
            retries, pair[loser] = retries + (not pair[loser].from_poses), next(queues[loser])

    def _starts(self, side: Side, seed: Seed, with_poses: bool) -> Iterator[Start]:
        rows = side.sample(self.size)
        if with_poses and self.rotations is not None:
            grid = side.seeder.grid
            if given := from_poses(self.problem, self.rotations[rows], grid, self.prior, rows):
                yield Start(converged(given), side, True)
        while True:
            yield Start(self._from_seed(seed.volume, side, rows), side, False)
            # A seed costs far less than its refinement, and a wrong one explains less of the views.
            seed = best_of([side.seeder(self.rng) for _ in range(MOST_SEEDS)])

    def _from_seed(self, seed: Volume, side: Side, rows: Array) -> Refinement:
        prior, offset = self.prior, side.seeder.offset
        if offset and prior.reach:  # the picks lie that much further from the seed's centre
            shift, reach = (
                np.hypot(prior.shift, offset),
                prior.reach + offset * SEARCHED_DEVIATIONS / 4,
            )
            prior = replace(prior, shift=float(shift), reach=reach)
        one = converged(Refinement.start(self.problem, seed, prior, rows), recenter=True)
        few_views = coverage(one.poses.rotations[:, 0, 2], one.weights, prior.group) < PREFERRED
        if few_views and (rod := side.seeder.as_rod(self.rng)):
            rival = replace(
                Refinement.start(self.problem, rod.volume, prior, rows), rod_axis=np.eye(3)[2]
            )
            rival = converged(rival)
            one = rival if beats(rival, one, self.held_out) else one
        return one


def seeds(seeders: list[Seeder], rng: np.random.Generator, runtime: Runtime) -> list[Seed]:
    """The best of each of two seeders."""
    found: list[list[Seed]] = [[], []]
    for _ in range(MOST_SEEDS):
        made = runtime.each(lambda task: task[0](task[1]), zip(seeders, rng.spawn(2), strict=True))
        for own, seed in zip(found, made, strict=True):
            own.append(seed)
        first, second = (best_of(own).volume for own in found)
        if likeness(first, second, seeders[0].radius, AGREEMENT) > AGREEMENT:
            break
    return [best_of(own) for own in found]


def best_of(made: list[Seed]) -> Seed:
    return max(made, key=lambda one: one.explained)


def from_poses(
    problem: VolumeProblem, rotations: Array, grid: Grid, prior: Prior, rows: Array
) -> Refinement | None:
    """A refinement at these (len(rows), 3, 3) rotations, or None if they give no volume."""
    nothing = Volume(grid, np.zeros((grid.size,) * 3, np.float32))
    start = Refinement.start(problem, nothing, prior, rows)
    start.poses.rotations[:, 0], start.poses.weights[:, 0] = rotations, 1
    start = start.reconstructed()
    model = start.model
    fsc = shell_correlation(
        model.whole.grid, *(v.density - round_part(v.density) for v in model.folds)
    )
    shells = np.linspace(1, VIEW_DETAIL / 2) / model.radius
    return start if np.interp(shells, np.arange(len(fsc)), fsc).mean() > BELIEVED_FSC else None
