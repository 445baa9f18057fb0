"""Expectation-maximisation of a volume on the raw images.

The images are dealt into two folds, and each meets only the volume of the other, or it would
recognise its own noise. Their evidence therefore says when to stop.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from smhdenoise.alignment.prior import Fits, Prior
from smhdenoise.arrays import BLOCK_VALUES, Array, blocks, joined
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.frames.motion import Motion
from smhdenoise.estimators.volume.grid import Grid, by_direction
from smhdenoise.estimators.volume.model import VolumeModel
from smhdenoise.estimators.volume.poses.polish import PosePosterior
from smhdenoise.estimators.volume.poses.posing import Poser
from smhdenoise.estimators.volume.poses.search import DETAIL_STEP, VIEW_DETAIL
from smhdenoise.estimators.volume.reconstruction import (
    GAP,
    back_project,
    resolved_frequency,
    solve,
)
from smhdenoise.estimators.volume.rods import spread_round
from smhdenoise.estimators.volume.support import Extent, find_support
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.surroundings import WIDEST_SHIFT
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.kernels.posing import LONGEST_TURN
from smhdenoise.observations.recorded import Recorded
from smhdenoise.runtime import Runtime
from smhdenoise.validation.split import Split

#: A pass over the images is cut into about so many tasks, each of at least so many images. A task
#: that inserts takes more, since it has a cube of its own to clear and to add.
TASKS, POSE_BLOCK, INSERT_BLOCK = 32, 192, 1024
#: A round of fewer images is over before a cluster could help.
WORTH_SENDING = 5000
#: While this share of the poses jumps in a round, all images are searched in the next.
UNSETTLED = 0.1
#: After that only those are whose evidence is below this, in nats, or below half the median. For
#: the thorough search it is twice this, which a pose that fits only half the particle can reach.
SURE_EVIDENCE = 25.0
#: Below this mean evidence the best poses fit mostly noise. Two starts from views can then agree on
#: a wrong map, and the residuals at those poses show modes that are not there.
FAINTEST_EVIDENCE = 8.5
#: A shift is far surer than a view, so a search scans the shifts again only every so many rounds.
RESCAN_ROUNDS = 3


@dataclass(frozen=True)
class VolumeProblem:
    """What all starts on one set of n images share. hints : (n, 2) where each particle may lie."""

    images: Recorded
    transfer: Transfer
    hints: Array
    split: Split
    extent: Extent
    runtime: Runtime


@dataclass(frozen=True)
class Refinement:
    """A volume in the making, on some ascending `rows`. Each step gives a new one.

    poses, fits : of the rows, against the other fold's volume; no fits before the first round.
    weights : (len(rows),) with which they are inserted. Held-out rows are posed, and not inserted.
    next_limit : the band of the next volume, in cycles per box.
    belonging : a mask of the rows that are taken to be this molecule.
    jumped : the share of the particles whose pose the last round changed outright.
    scale : the factor by which the last round found the volume too weak.
    rod_axis : if the particle is a rod that lies flat, round which its views are kept spread.
    sums : the last reference, and each fold's back-projection of what it left.
    """

    problem: VolumeProblem
    model: VolumeModel
    rows: Array
    poses: Poses
    weights: Array
    next_limit: float
    fits: Fits | None = None
    belonging: Array | bool = True
    jumped: float = 1.0
    scale: float = 1.0
    rounds: int = 0
    rod_axis: Array | None = None
    sums: tuple[Volume, list[Array]] | None = None

    @classmethod
    def start(cls, problem: VolumeProblem, seed: Volume, prior: Prior, rows: Array) -> "Refinement":
        radius = find_support(seed.grid, seed.density, problem.extent).radius
        model = VolumeModel(seed, (seed, seed), problem.transfer, prior, radius)
        poses, limit = Poses.unknown(problem.hints[rows]), _wider(seed.grid.limit, model)
        return cls(problem, model, rows, poses, np.ones(len(rows)), limit)

    @property
    def evidence(self) -> Array:
        """(len(rows),) in nats over noise alone, allowing that a pick may be empty."""
        if self.fits is None:
            return np.full(len(self.rows), -np.inf)
        return self.model.prior.pick_evidence(self.fits)

    @property
    def runtime(self) -> Runtime:
        """For a pass over the rows."""
        runtime = self.problem.runtime
        return runtime if len(self.rows) >= WORTH_SENDING else runtime.nearby()

    @property
    def block(self) -> int:
        """The rows in each task of such a pass."""
        return max(
            min(len(self.rows) // TASKS, rows_at_once(self.problem.transfer.band)), POSE_BLOCK
        )

    @property
    def scattered(self) -> bool:
        """Whether the picks lie so far off the volume's centre that a pose which fits only part of
        it is common, as among picks on either lobe of a dumbbell."""
        return self.model.prior.shift > WIDEST_SHIFT / 3

    def doubt(self, thorough: bool) -> float:
        """The evidence below which a settled image is searched again. If the molecule moves, the
        modes make up for much of what a wrong pose loses, so more images are in doubt."""
        if self.scattered:
            return np.inf
        share = 1 if self.model.whole.manifold else 1 / 2
        return max(SURE_EVIDENCE * (1 + thorough), share * float(np.median(self.evidence)))

    def after_round(self) -> "Refinement":
        return self.posed().reconstructed()

    def posed(self, thorough: bool = False, label: str | None = None) -> "Refinement":
        """The E-step: pose each row against the other fold's volume, and learn the prior."""
        thorough = thorough or (self.scattered and self.jumped < 2 * UNSETTLED)
        doubt = self.doubt(thorough) if self.jumped < UNSETTLED or thorough else np.inf
        rescan = thorough or self.rounds % RESCAN_ROUNDS == 0
        posers = [
            self.model.poser(k, doubt=doubt, thorough=thorough, rescan=rescan) for k in (0, 1)
        ]
        parts = self.parts(np.ones(len(self.rows), bool), self.block)
        # The first task of each fold prepares its search, so those two go side by side.
        parts = [*parts[-1:], *parts[:-1]]

        def load(task: tuple[int, Array]) -> tuple[int, Recorded, Poses]:
            fold, part = task
            images = self.problem.images.take(self.rows[part], posers[fold].limit)
            return fold, images, self.poses[part]

        found = joined(list(self.runtime.map(_pose, parts, posers, label, load=load)))
        found = found[np.argsort(np.concatenate([part for _, part in parts]))]
        prior = self.model.prior.learned(found.fits, self.belonging)
        weights = prior.weights(found.fits) * self.belonging + 1e-9
        usual = np.float32(np.average(found.fits.amplitudes, weights=weights))
        rotations = found.poses.rotations
        if self.rod_axis is not None and len(prior.group) == 1:
            rotations = spread_round(self.rod_axis, rotations, self.problem.split.halves[self.rows])
        return replace(
            self,
            model=replace(self.model, prior=prior),
            poses=replace(
                found.poses, rotations=rotations, amplitudes=found.poses.amplitudes / usual
            ),
            weights=weights,
            fits=found.fits,
            jumped=_share_that_jumped(self.poses, found, prior.group),
            scale=found.fits.usual_amplitude(weights),
            rounds=self.rounds + 1,
        )

    def reconstructed(self, label: str | None = None, widen: bool = True) -> "Refinement":
        """The M-step: make the volumes from the poses. widen : whether to go to `next_limit`."""
        whole = self.model.whole
        same = not widen or self.next_limit == whole.grid.limit
        grid = whole.grid if same else Grid(self.next_limit, whole.grid.span)
        reference = replace(whole, grid=grid, density=whole.density * np.float32(self.scale))
        training = ~self.problem.split.held_out[self.rows]
        return self._solved(reference, self._back_projected(reference, training, label))

    def with_held_out(self) -> "Refinement":
        """The last M-step again, with the held-out rows too. They can judge nothing after this."""
        assert self.sums
        reference, sums = self.sums
        more = self._back_projected(reference, self.problem.split.held_out[self.rows], None)
        return self._solved(reference, [a + b for a, b in zip(sums, more, strict=True)])

    def extended(self, rows: Array) -> "Refinement":
        """On these ascending rows, which include the present ones. They must be posed next."""
        new = rows[~np.isin(rows, self.rows)]
        order = np.argsort(np.concatenate([self.rows, new]))
        modes = self.poses.coordinates.shape[2]
        unknown = Poses.unknown(self.problem.hints[new]).with_coordinates(modes)
        poses = joined([self.poses, unknown])[order]
        old = np.broadcast_to(self.belonging, len(self.rows))
        belonging = np.append(old, np.ones(len(new), bool))[order]
        return replace(self, rows=rows, poses=poses, belonging=belonging)

    def limited_to(self, belonging: Array) -> "Refinement":
        """Made again from a mask of its rows. The others are still posed."""
        assert self.fits
        weights = self.model.prior.weights(self.fits) * belonging + 1e-9
        one = replace(self, belonging=belonging, weights=weights, jumped=1.0)
        return one.reconstructed(widen=False)

    def among(self, rows: Array) -> "Refinement":
        """On those of its rows that are among these."""
        kept = np.isin(self.rows, rows)
        own = self.rows[kept], self.poses[kept], self.weights[kept], self.model.whole.grid.limit
        return Refinement(self.problem, self.model, *own)

    def moved(self, motion: Motion) -> "Refinement":
        """With the volumes moved, and the poses with them."""
        whole, first, second = self.runtime.each(
            motion.volume, (self.model.whole, *self.model.folds)
        )
        model = replace(self.model, whole=whole, folds=(first, second))
        return replace(self, model=model, poses=motion.poses(self.poses))

    def offset(self) -> Array:
        """(x, y, z) of the point of the volume on which the picks are best centred."""
        best, root = self.poses[:, 0], np.sqrt(self.weights)[:, None]
        matrix = (best.rotations[:, 1::-1] * root[..., None]).reshape(-1, 3)
        # Along a preferred view the shifts say nothing, and the volume stays where it is.
        offset = -np.linalg.lstsq(matrix, (best.shifts * root).ravel(), rcond=0.1)[0]
        return self.model.prior.group.mean(axis=0) @ offset  # it must not leave a symmetry's axes

    def parts(self, chosen: Array, size: int) -> list[tuple[int, Array]]:
        """The places of a mask of the rows, in blocks that each have one fold."""
        halves = self.problem.split.halves[self.rows]
        own = [np.flatnonzero(chosen & (halves == fold)) for fold in (0, 1)]
        return [
            (fold, part)
            for fold, places in enumerate(own)
            for part in np.array_split(places, max(len(blocks(len(places), size)), 1))
            if len(part)
        ]

    def _back_projected(self, reference: Volume, chosen: Array, label: str | None) -> list[Array]:
        """For each fold, the sums of a mask of the rows."""
        parts = self.parts(chosen, max(INSERT_BLOCK, len(self.rows) // TASKS))

        def load(task: tuple[int, Array]) -> tuple[Recorded, Poses, Array]:
            part = task[1]
            images = self.problem.images.take(self.rows[part], reference.grid.limit)
            return images, self.poses[part], self.weights[part]

        shared = reference, self.problem.transfer
        cubes = self.runtime.map(_insert, parts, shared, label, load=load)
        first = islice(cubes, sum(fold == 0 for fold, _ in parts))
        return [total(first, reference.grid), total(cubes, reference.grid)]

    def _solved(self, reference: Volume, sums: list[Array]) -> "Refinement":
        problem, grid = self.problem, reference.grid
        found = solve(sums, reference, problem.extent, self.model.prior.group, problem.runtime)
        whole = replace(reference, density=found.whole.density)
        model = replace(self.model, whole=whole, folds=found.folds, fsc=found.fsc)
        model = replace(model, body_radius=found.support.radius)
        # Until the last round, the volume needs only the band in which poses are found.
        searched = VIEW_DETAIL / model.radius
        needed = max(model.finest, DETAIL_STEP * searched)
        limit = _wider(min(resolved_frequency(found.fsc, grid.span), needed), model)
        if model.finest >= len(found.fsc) - 2 > searched:  # far from its end, so take a long step
            limit = max(limit, min(DETAIL_STEP * grid.limit, model.transfer.band.limit))
        limit = max(limit, min(grid.limit, searched))
        return replace(self, model=model, next_limit=limit, scale=1.0, sums=(reference, sums))


def _wider(limit: float, model: VolumeModel) -> float:
    """A band that would show whether the FSC rises again beyond this one."""
    return min(limit + (GAP + 1) / model.whole.grid.span, model.transfer.band.limit)


def _share_that_jumped(old: Poses, new: PosePosterior, group: Array) -> float:
    """Of the surer half of the images, since a faint one never settles."""
    evidence = new.fits.evidence
    sure = np.flatnonzero((old.weights[:, 0] > 0) & (evidence >= np.median(evidence)))
    nearest = np.full(len(sure), -np.inf)
    for member in group:
        traces = (new.poses.rotations[sure, 0] @ member * old.rotations[sure, 0]).sum(axis=(1, 2))
        nearest = np.maximum(nearest, traces)
    return float(np.mean(nearest < 1 + 2 * np.cos(LONGEST_TURN))) if len(sure) else 1.0


def total(cubes: Iterable[Array], grid: Grid) -> Array:
    """The sum of back-projections on a grid, in their order. It may overwrite the first."""
    sums = None
    for cube in cubes:
        sums = np.require(cube, requirements="W") if sums is None else np.add(sums, cube, out=sums)
        del cube  # before the next is waited for
    return np.zeros((*grid.shape, 3), np.float32) if sums is None else sums


def rows_at_once(band: Band) -> int:
    """The most images that a task holds in this band."""
    return max(4 * BLOCK_VALUES // len(band), 1)


def alike_views(poses: Poses, grid: Grid) -> list[Array]:
    """The ascending places of (n, c) poses, in blocks that meet the same cells of a spectrum."""
    order = by_direction(poses.rotations[:, 0, 2])
    return [np.sort(order[block]) for block in blocks(len(poses), rows_at_once(grid.band))]


def _pose(posers: list[Poser], task: tuple[int, Recorded, Poses]) -> PosePosterior:
    fold, recorded, known = task
    return posers[fold](recorded.observations(posers[fold].transfer), known)


def _insert(shared: tuple[Volume, Transfer], task: tuple[Recorded, Poses, Array]) -> Array:
    (reference, transfer), (recorded, poses, weights) = shared, task
    sums = np.zeros((*reference.grid.shape, 3), np.float32)
    for part in alike_views(poses, reference.grid):
        some = recorded.take(part, reference.grid.limit)
        images = some.observations(transfer).for_signal_of(transfer.seen_whitening)
        back_project(reference, images, poses[part], weights[part], sums)
    return sums
