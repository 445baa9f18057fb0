"""What differs between particles, as linear modes of the volume.

A mode is a difference density, of which each particle has some multiple: its coordinate. This is
probabilistic PCA in three dimensions, fitted on what the volume and the earlier modes leave of the
images. Modes are added for as long as images that took no part in the fit vary along them.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.volume.frames.symmetry import made_symmetric
from smhdenoise.volume.grid import Grid
from smhdenoise.volume.model import Observations, Poses, Prior, Volume
from smhdenoise.volume.poses.posterior import polish
from smhdenoise.volume.poses.search import views
from smhdenoise.volume.reconstruction import solve
from smhdenoise.volume.recorded import Recorded, common_gain
from smhdenoise.volume.refinement import Refinement, total
from smhdenoise.volume.shells import filtered
from smhdenoise.volume.support import find_support

#: The most images that are used, of which every HELD_OUT-th only judges.
SAMPLE, HELD_OUT = 6000, 5
FEWEST_IMAGES, MOST_MODES = 100, 6
#: Band limit × the particle's radius.
FINENESS = 4.6
BLOCK = 600
#: The rounds after which a mode must show a trace in the held-out images, and those in all.
FIRST_ROUNDS, ROUNDS = 5, 9
#: A mode is kept if it raises their evidence by so many standard errors, and by so many nats each.
ERRORS, LEAST_GAIN = 3.5, 0.03
#: In the first rounds the folds have yet to agree, so their FSC is taken to be at least this.
EARLY_FSC = 0.3


@dataclass(frozen=True)
class _Block:
    """Images of one fold, 2 for those held out, and their likeliest poses."""

    fold: int
    images: Recorded
    poses: Poses


@dataclass(frozen=True)
class _Step:
    """poses, evidence : of a block under the present modes.
    moments : the sums of the last mode's squared coordinates, and of the share that was resolved.
    sums : the block's back-projection for that mode.
    """

    poses: Poses
    evidence: Array
    moments: Array
    sums: Array


def find_modes(one: Refinement, count: int | None, rng: np.random.Generator) -> Volume:
    """The refinement's whole volume with so many modes, or else with those that are supported."""
    sure = np.flatnonzero(one.weights * one.problem.say[one.rows] > 0.9)
    volume, chosen = one.whole, np.sort(rng.permutation(sure)[:SAMPLE])
    if count == 0 or len(chosen) < FEWEST_IMAGES:
        return volume
    fit = _ModeFit(one, chosen)
    for _ in range(MOST_MODES if count is None else count):
        if not fit.add(rng, forced=count is not None):
            break
    return replace(volume, mode_grid=fit.grid, modes=fit.ordered()) if len(fit.modes) else volume


class _ModeFit:
    def __init__(self, one: Refinement, chosen: Array) -> None:
        self.problem, self.prior, whole = one.problem, one.prior, one.whole
        self.grid = grid = Grid(min(FINENESS / one.radius, whole.grid.limit), whole.grid.span)
        self.mean = grid.density(grid.transform(whole.density))
        self.support = find_support(grid, self.mean, one.problem.extent)
        self.modes = np.empty((0, *self.mean.shape), np.float32)
        place = np.arange(len(chosen))
        folds = np.where(place % HELD_OUT, place // HELD_OUT % 2, 2)
        self.blocks = [
            _Block(fold, one.problem.images.take(one.rows[part], grid.limit), one.poses[part, :1])
            for fold in range(3)
            for own in [chosen[folds == fold]]
            for part in np.array_split(own, len(blocks(len(own), BLOCK)))
        ]

    def add(self, rng: np.random.Generator, forced: bool) -> bool:
        """Fit one more mode, and keep it if it is supported."""
        noise = rng.standard_normal(self.mean.shape, np.float32)
        smooth = np.exp(-((2 * np.arange(self.grid.limit + 2) / self.grid.limit) ** 2))
        start = filtered(noise, self.grid.span, smooth) * self.support.body
        mode = self._at_least(
            made_symmetric(Volume(self.grid, start), self.prior.group).density, 1, 1
        )
        for done in range(1, ROUNDS + 1):
            mode = self._improved(mode, EARLY_FSC if done < FIRST_ROUNDS else 1e-3)
            if done == FIRST_ROUNDS and not forced and not self._judged(mode, 0.5)[1]:
                return False
        mode, supported = self._judged(mode, 1)
        if supported or forced:
            self.modes = np.concatenate([self.modes, mode[None]])
        return supported or forced

    def ordered(self) -> Array:
        """The modes, turned among each other until they are orthogonal in the images; the
        strongest first, and each with the sign that makes its largest value positive."""
        seen = np.array([self._seen(mode).ravel() for mode in self.modes])
        turn = np.linalg.eigh((seen @ seen.conj().T).real)[1][:, ::-1]
        modes = np.tensordot(turn.T, self.modes, 1).astype(np.float32)
        return np.array([mode * np.sign(mode.flat[np.abs(mode).argmax()]) for mode in modes])

    def _seen(self, mode: Array) -> Array:
        """A few of its slices, as they stand in whitened images."""
        gain = common_gain(self.problem.transfer)[: len(self.grid.band)]
        return self.grid.slices(self.grid.transform(mode, -1), views(32)) * gain

    def _at_least(self, mode: Array, energy: float, most: float = np.inf) -> Array:
        """The mode, scaled until its energy in an image lies within these bounds."""
        own = float((np.abs(self._seen(mode)) ** 2).sum(axis=1).mean()) + 1e-30
        return mode * np.float32(np.sqrt(np.clip(own, energy, most) / own))

    def _steps(self, modes: list[Array], held_out: bool) -> list[tuple[int, _Step]]:
        every = np.array([*self.modes, *modes], np.float32).reshape(-1, *self.mean.shape)
        shared = Volume(self.grid, self.mean, self.grid, every), self.problem.transfer, self.prior
        which = [k for k, block in enumerate(self.blocks) if (block.fold == 2) == held_out]
        steps = self.problem.runtime.nearby().map(_step, [self.blocks[k] for k in which], shared)
        return list(zip(which, steps, strict=True))

    def _improved(self, mode: Array, least: float) -> Array:
        steps = self._steps([mode], held_out=False)
        for k, step in steps:
            self.blocks[k] = replace(self.blocks[k], poses=step.poses)
        sums = [total(s.sums for k, s in steps if self.blocks[k].fold == f) for f in (0, 1)]
        new = solve(
            sums, Volume(self.grid, mode), self.support, self.prior.group, least=least
        ).whole
        squares, resolved = np.sum([step.moments for _, step in steps], axis=0)
        old = float((np.abs(self._seen(mode)) ** 2).sum(axis=1).mean()) * squares / resolved
        return self._at_least(new.density, max(old, 1), max(old, 1))

    def _judged(self, mode: Array, strictness: float) -> tuple[Array, bool]:
        """The mode at the scale that the held-out images give it, and whether they support it.

        Noise that is a little stronger than was thought would vary along any mode, so they must
        also prefer it to a copy that is turned out of place.
        """

        def evidence(*modes: Array) -> Array:
            return np.concatenate([step.evidence for _, step in self._steps(list(modes), True)])

        for _ in range(2):
            squares, resolved = np.sum(
                [step.moments for _, step in self._steps([mode], True)], axis=0
            )
            mode = mode * np.float32(np.sqrt(squares / resolved))
        own = evidence(mode)
        gains = own - evidence(), own - evidence(mode.transpose(1, 2, 0))
        errors = [ERRORS * gain.std() / np.sqrt(len(gain)) for gain in gains]
        needed = strictness * np.maximum(errors, LEAST_GAIN)
        return mode, bool((np.mean(gains, axis=1) > needed).all())


def _step(shared: tuple[Volume, Transfer, Prior], block: _Block) -> _Step:
    """Fit each image's pose and coordinates, and back-project what is left for the last mode.

    The mode's own noise, which the images would hand back as it is, is taken out. The step is
    then that of a power iteration on the covariance of the signal alone.
    """
    volume, transfer, prior = shared
    count = len(volume.grid.band)
    images: Observations = block.images.observations(transfer)
    found = polish(volume, images, block.poses, prior, [count])
    best, resolved = found.best, found.resolved[:, -1].astype(np.float32)
    z = best.coordinates[:, -1] if len(volume.modes) else np.zeros(len(best))
    moments, sums = np.array([z @ z, resolved.sum() + 1e-30]), np.empty(0)
    if block.fold < 2:
        coordinates = best.coordinates * z[:, None]
        coordinates[:, -1] += 1 - resolved
        scaled = replace(best, amplitudes=best.amplitudes * z, coordinates=coordinates)
        sums = volume.back_project(images, np.arange(len(z)), scaled, np.column_stack([z, z**2]))
    return _Step(found.poses[:, :1], found.evidence, moments, sums)
