"""Expectation-maximisation of a volume on the raw images.

The images are dealt into two folds, and each meets only the volume of the other, or it would
recognise its own noise. Their evidence is therefore held out, and says when to stop.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice

import numpy as np

from smhdenoise.arrays import Array, blocks, joined
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.logistic import expit
from smhdenoise.robust import location_and_spread
from smhdenoise.runtime import Runtime
from smhdenoise.volume.extent import Extent
from smhdenoise.volume.frames.motion import Motion
from smhdenoise.volume.grid import Grid
from smhdenoise.volume.model import Poses, Prior, Volume
from smhdenoise.volume.poses.posing import Poser
from smhdenoise.volume.poses.posterior import PosePosterior
from smhdenoise.volume.poses.search import THOROUGH
from smhdenoise.volume.reconstruction import Solution, back_project, resolved_frequency, solve
from smhdenoise.volume.recorded import Recorded
from smhdenoise.volume.support import find_support

#: Images in a task that poses them, among few and among many; and the most values in one.
POSE_BLOCKS, BLOCK_VALUES = (192, 1024), 750_000
#: A task inserts at least so many into a cube of its own, and there are at most about so many.
INSERT_BLOCK, MOST_CUBES = 1024, 64
#: A round of fewer images is over before a cluster could help.
WORTH_SENDING = 5000
#: A pick whose misfit is this many deviations above the median is as likely junk as not.
JUNK_DEVIATIONS, LEAST_MISFIT_SPREAD = 4.5, 0.02
#: Limits on the spread of amplitudes. With a wider one an empty pick passes for a faint particle.
CONTRAST_RANGE = (0.003, 0.2)
LEAST_SHIFT = 1e-4
#: A pose has jumped if it is this many radians from where it was. So many are looked at.
JUMP, MOST_COUNTED = 0.2, 10_000
#: While this share of the poses jumps, all images are searched in each round. After that only those
#: are whose evidence is below so many nats, or below this share of the median.
UNSETTLED, SURE, SURE_SHARE = 0.1, 25.0, 0.5
#: A shift is far surer than a view, so a search scans the shifts again only every so many rounds.
RESCAN = 3
#: `SURE` for the last, thorough search. A pose that fits only half the particle can reach it.
SURE_AT_LAST = 55.0
#: Poses are fitted only up to where the folds' FSC falls below this. Beyond it each fold would
#: align to the other's noise, and that noise would come back as detail.
RELIABLE = 0.8
#: The search's disc over the radius of the particle's body.
DISC = 1.1


@dataclass(frozen=True)
class Problem:
    """What all starts on one set of n images share.

    hints : (n, 2) where each particle seems to lie. folds : (n,) 0 or 1.
    say : (n,) 1, or 0 for an image that is posed but never inserted.
    """

    images: Recorded
    transfer: Transfer
    hints: Array
    folds: Array
    say: Array
    extent: Extent
    runtime: Runtime


class Refinement:
    """A volume in the making, on some ascending `rows`.

    posterior : of the rows, against the other fold's volume.
    weights : (len(rows),) the probability that each is neither empty nor an outlier.
    evidence : (len(rows),) in nats over noise alone, allowing that a pick may be empty.
    finest : the highest frequency at which poses are fitted.
    jumped : the share of the particles whose pose the last round changed outright.
    """

    posterior: PosePosterior
    solution: Solution

    def __init__(self, problem: Problem, volume: Volume, prior: Prior, rows: Array) -> None:
        self.problem, self.prior, self.rows = problem, prior, rows
        self.whole, self.folds = volume, [volume, volume]
        self.radius = DISC * find_support(volume.grid, volume.density, problem.extent).radius
        self.limit = min(volume.grid.limit + 4 / volume.grid.span, problem.transfer.band.limit)
        self.weights, self.evidence = np.ones(len(rows)), np.full(len(rows), -np.inf)
        self.jumped, self._scale, self.finest = 1.0, 1.0, np.inf
        self._rounds = 0
        #: For each row, whether it is taken to be this molecule.
        self.belonging: Array | bool = True
        #: (len(rows), c) the poses so far.
        self.poses = Poses.unknown(problem.hints[rows])

    @property
    def runtime(self) -> Runtime:
        """For a pass over the rows."""
        runtime = self.problem.runtime
        return runtime if len(self.rows) >= WORTH_SENDING else runtime.nearby()

    @property
    def block(self) -> int:
        """The rows in each task of such a pass."""
        most = min(len(self.rows) // 32, BLOCK_VALUES // len(self.problem.transfer.band))
        return int(np.clip(most, *POSE_BLOCKS))

    def poser(self, volume: Volume, doubt: float = -np.inf, thorough: bool = False) -> Poser:
        transfer = self.problem.transfer
        return Poser(volume, transfer, self.radius, self.prior, doubt, thorough, self.finest)

    def round(self) -> None:
        self.expect()
        self.maximize()

    def expect(self, thorough: bool = False, label: str | None = None) -> None:
        """Pose each row against the other fold's volume, and learn the prior from the result."""
        problem, old, doubt = self.problem, self.poses, np.inf
        if self.jumped < UNSETTLED or thorough:
            doubt = max(
                SURE_AT_LAST if thorough else SURE, SURE_SHARE * float(np.median(self.evidence))
            )
        rescan, self._rounds = thorough or self._rounds % RESCAN == 0, self._rounds + 1
        posers = [replace(self.poser(v, doubt, thorough), rescan=rescan) for v in self.folds[::-1]]
        parts = [(fold, part) for fold in (0, 1) for part in self._parts(fold, self.block)]

        def load(task: tuple[int, Array]) -> tuple[int, Recorded, Poses]:
            fold, part = task
            return fold, problem.images.take(self.rows[part], posers[fold].limit), old[part]

        found = joined(list(self.runtime.map(_pose, parts, posers, label, load=load)))
        self.posterior = found[np.argsort(np.concatenate([part for _, part in parts]))]
        self._learn()
        # Among the surer half, since a faint image never settles.
        sure = (old.weights[:, 0] > 0) & (self.evidence >= np.median(self.evidence))
        counted = np.flatnonzero(sure)[:MOST_COUNTED]
        new = self.poses.rotations[counted, :1] @ self.prior.group
        nearest = (new * old.rotations[counted, :1]).sum(axis=(2, 3)).max(axis=1)
        self.jumped = float(np.mean(nearest < 1 + 2 * np.cos(JUMP))) if len(counted) else 1.0

    def maximize(self, label: str | None = None, widen: bool = True) -> None:
        """Make the volumes from the poses, and let their FSC set the next band.

        widen : whether to move to the band that the last FSC set.
        """
        problem, poses = self.problem, self.poses
        grid = Grid(self.limit, self.whole.grid.span) if widen else self.whole.grid
        reference = replace(
            self.whole, grid=grid, density=self.whole.density * np.float32(self._scale)
        )
        weights = self.weights * problem.say[self.rows]
        size = max(INSERT_BLOCK, len(self.rows) // MOST_CUBES)
        parts = [(fold, part) for fold in (0, 1) for part in self._parts(fold, size)]

        def load(task: tuple[int, Array]) -> tuple[Recorded, Poses, Array]:
            part = task[1]
            return problem.images.take(self.rows[part], grid.limit), poses[part], weights[part]

        cubes = self.runtime.map(_insert, parts, (reference, problem.transfer), label, load=load)
        sums = [total(islice(cubes, sum(fold == 0 for fold, _ in parts))), total(cubes)]
        self.solution = solution = solve(
            sums, reference, problem.extent, self.prior.group, problem.runtime
        )
        self.whole, self.folds, self._scale = solution.whole, solution.folds, 1.0
        self.finest = resolved_frequency(solution.fsc, grid.span, RELIABLE)
        self.radius = DISC * solution.support.radius
        # Until the last round, the volume needs only the band in which poses are found.
        needed = min(solution.resolved, max(self.finest, THOROUGH.fine / self.radius))
        self.limit = min(needed + 4 / grid.span, problem.transfer.band.limit)
        self.limit = max(self.limit, min(grid.limit, 4 / self.radius))

    def extend(self, rows: Array) -> None:
        """Add to the rows, until they are these ascending ones."""
        new = np.setdiff1d(rows, self.rows)
        poses = joined([self.poses, Poses.unknown(self.problem.hints[new])])
        self.rows, self.poses = rows, poses[np.argsort(np.concatenate([self.rows, new]))]

    def move(self, motion: Motion) -> None:
        """Move the volumes, and the poses with them."""
        self.whole, self.folds = motion.volume(self.whole), [motion.volume(v) for v in self.folds]
        self.poses = motion.poses(self.poses)

    def offset(self) -> Array:
        """(x, y, z) of the point of the volume on which the picks are best centred."""
        best = self.posterior.best
        root = np.sqrt(self.weights)[:, None]
        matrix = (best.rotations[:, 1::-1] * root[..., None]).reshape(-1, 3)
        return -np.linalg.lstsq(matrix, (best.shifts * root).ravel(), rcond=0.1)[0]

    def _parts(self, fold: int, size: int) -> list[Array]:
        own = np.flatnonzero(self.problem.folds[self.rows] == fold)
        return np.array_split(own, len(blocks(len(own), size)))

    def _learn(self) -> None:
        found, best, prior = self.posterior, self.posterior.best, self.prior
        empty, belonging = prior.empty, np.broadcast_to(self.belonging, self.rows.shape)
        for _ in range(5):
            present = expit(found.evidence + np.log(1 / empty - 1))
            empty = float(np.clip(1 - present.mean(), 0.01, 0.9))
        middle, spread = location_and_spread(found.misfit[belonging])
        prior = replace(prior, empty=empty, misfit=(middle, max(spread, LEAST_MISFIT_SPREAD)))
        self.weights = weights = expit(odds(found, prior)) * belonging + 1e-9
        self.evidence = np.logaddexp(found.evidence + np.log(1 - empty), np.log(empty))
        # The found values scatter less than the true ones, by the share that was not resolved.
        shift, contrast = weights @ found.resolved[:, :2] + 1e-30
        mean = np.average(best.amplitudes, weights=weights)
        self._scale = float(np.clip(1 + weights @ (best.amplitudes - 1) / contrast, 0.5, 2))
        shift = np.sqrt(weights @ (best.shifts**2).mean(axis=1) / shift)
        contrast = np.sqrt(weights @ (best.amplitudes - mean) ** 2 / contrast) / self._scale
        self.prior = replace(
            prior,
            shift=max(min(float(shift), prior.reach), LEAST_SHIFT),
            amplitude=float(np.clip(contrast, *CONTRAST_RANGE)),
        )
        self.poses = replace(found.poses, amplitudes=found.poses.amplitudes / np.float32(mean))


def odds(found: PosePosterior, prior: Prior) -> Array:
    """(n,) in nats, that each pick is a particle, and neither empty nor an outlier."""
    against_empty = found.evidence + np.log(1 / prior.empty - 1)
    deviations = (found.misfit - prior.misfit[0]) / prior.misfit[1]
    against_junk = np.minimum(against_empty, 10 * (JUNK_DEVIATIONS - deviations))
    return np.where(deviations > JUNK_DEVIATIONS - 2, against_junk, against_empty)


def total(cubes: Iterable[Array]) -> Array:
    """Their sum, in order and in place."""
    return reduce(
        lambda first, second: np.add(first, second, out=np.require(first, None, "W")), cubes
    )


def _pose(posers: list[Poser], task: tuple[int, Recorded, Poses]) -> PosePosterior:
    fold, recorded, known = task
    return posers[fold](recorded.observations(posers[fold].transfer), known)


def _insert(shared: tuple[Volume, Transfer], task: tuple[Recorded, Poses, Array]) -> Array:
    (reference, transfer), (recorded, poses, weights) = shared, task
    sums = None
    for part in blocks(len(poses), 2 * BLOCK_VALUES // len(reference.grid.band)):
        images = recorded.take(np.arange(len(poses))[part], reference.grid.limit)
        sums = back_project(
            reference, images.observations(transfer), poses[part], weights[part], sums
        )
    assert sums is not None
    return sums
