"""What differs between particles, as linear modes of the volume.

A mode is a difference density, of which each particle has some multiple: its coordinate. This is
probabilistic PCA in three dimensions, fitted on what the volume and the earlier modes leave of the
images. Modes are added for as long as images that took no part in the fit vary along them.

Much that is not the molecule varies from image to image too, and passes that test. So a mode is
shown only if it also beats the dull explanations: the defocus, the ice, where the pick fell, and a
neighbour.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array, joined, row_blocks
from smhdenoise.estimators.volume.circumstances import explained_share
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.frames.symmetry import made_symmetric
from smhdenoise.estimators.volume.grid import Grid, unpacked
from smhdenoise.estimators.volume.poses.polish import polish
from smhdenoise.estimators.volume.poses.search import VIEW_DETAIL, VIEWS_PER_DETAIL, views
from smhdenoise.estimators.volume.reconstruction import DAMPING, solve
from smhdenoise.estimators.volume.refinement import Refinement, total
from smhdenoise.estimators.volume.shells import filtered
from smhdenoise.estimators.volume.support import find_support
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.recorded import Recorded
from smhdenoise.validation.significance import SIGNIFICANCE, standard_error

#: The most and the fewest images on which modes are fitted.
MOST_IMAGES = 5000
FEWEST_IMAGES = 100
#: The most modes that the data may choose.
MOST_MODES = 6
#: The rounds of a mode's fit. After half of them it must show half the evidence that it needs.
ROUNDS = 10
#: A mode must raise the evidence of a held-out image by this, in nats, however significant it is.
LEAST_GAIN = 0.03
#: In the first rounds the folds have yet to agree, so their FSC is taken to be at least this.
EARLY_FSC = 0.3
#: A mode is dull if one of those explanations accounts for more than this share of it.
DULL_SHARE = 0.5
#: The fold of the held-out images, after the two that are fitted.
_HELD_OUT = 2


@dataclass(frozen=True)
class _Block:
    """Images of one fold, and their likeliest poses."""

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
    volume = Volume(one.model.whole.grid, one.model.whole.density)
    sure, held_out = one.weights > 0.5, one.problem.split.held_out[one.rows]
    if count == 0 or sure.sum() < FEWEST_IMAGES or not (sure & held_out).any():
        return volume
    chosen = sure & held_out
    chosen[rng.permutation(np.flatnonzero(sure & ~held_out))[:MOST_IMAGES]] = True
    fit = _ModeFit(one, chosen)
    for _ in range(MOST_MODES if count is None else count):
        if not fit.add(rng, forced=count is not None):
            break
    fit.modes = fit.modes if count else fit.modes[~np.array(fit.dull, bool)]
    return replace(volume, mode_grid=fit.grid, modes=fit.ordered()) if len(fit.modes) else volume


class _ModeFit:
    """Modes in the making. chosen : a mask of the refinement's rows."""

    def __init__(self, one: Refinement, chosen: Array) -> None:
        self.problem, self.prior, whole = one.problem, one.model.prior, one.model.whole
        self.grid = grid = Grid(
            min(VIEW_DETAIL / one.model.radius, whole.grid.limit), whole.grid.span
        )
        self.mean = grid.density(grid.transform(whole.density))
        self.support = find_support(grid, self.mean, one.problem.extent)
        self.modes = np.empty((0, *self.mean.shape), np.float32)
        #: For each of them, whether it is dull. It still takes part, so that others can be found.
        self.dull: list[bool] = []
        split = one.problem.split
        folds = np.where(split.held_out, _HELD_OUT, split.halves)[one.rows]
        members = [np.flatnonzero(chosen & (folds == fold)) for fold in range(_HELD_OUT + 1)]
        self.blocks = [
            _Block(fold, one.problem.images.take(one.rows[part], grid.limit), one.poses[part, :1])
            for fold, own in enumerate(members)
            for part in (own[rows] for rows in row_blocks(len(own), 2 * len(grid.band)))
        ]

    def add(self, rng: np.random.Generator, forced: bool) -> bool:
        """Fit one more mode, and keep it if it is supported."""
        noise = rng.standard_normal(self.mean.shape, np.float32)
        smooth = np.exp(-((2 * np.arange(self.grid.limit + 2) / self.grid.limit) ** 2))
        start = filtered(noise, self.grid.span, smooth) * self.support.body
        mode = self._scaled(
            made_symmetric(Volume(self.grid, start), self.prior.group).density, 1, 1
        )
        for done in range(1, ROUNDS + 1):
            mode, sums = self._improved(mode, EARLY_FSC if done < ROUNDS // 2 else 1e-4)
            if done == ROUNDS // 2 and not forced and not self._judged(mode, 0.5)[1]:
                return False
        mode, supported = self._judged(mode, 1)
        if supported or forced:
            self.modes = np.concatenate([self.modes, mode[None]])
            self.dull.append(
                max(self._circumstantial_share(), self._outer_share(mode, sums)) > DULL_SHARE
            )
        return supported or forced

    def ordered(self) -> Array:
        """The modes, turned among each other until they are orthogonal in the images; the
        strongest first, and each with the sign that makes its largest value positive."""
        seen = np.array([self._whitened_slices(mode).ravel() for mode in self.modes])
        turn = np.linalg.eigh((seen @ seen.conj().T).real)[1][:, ::-1]
        modes = np.tensordot(turn.T, self.modes, 1).astype(np.float32)
        return np.array([mode * np.sign(mode.flat[np.abs(mode).argmax()]) for mode in modes])

    def _whitened_slices(self, mode: Array) -> Array:
        """A few of its slices, as they stand in whitened images."""
        gain = self.problem.transfer.seen_whitening[: len(self.grid.band)]
        return self.grid.slices(self.grid.transform(mode, -1), views(VIEWS_PER_DETAIL)) * gain

    def _scaled(self, mode: Array, energy: float, most: float = np.inf) -> Array:
        """The mode, scaled until its energy in an image lies within these bounds."""
        own = float((np.abs(self._whitened_slices(mode)) ** 2).sum(axis=1).mean()) + 1e-30
        return mode * np.float32(np.sqrt(np.clip(own, energy, most) / own))

    def _steps(self, modes: list[Array], held_out: bool) -> list[tuple[int, _Step]]:
        every = np.array([*self.modes, *modes], np.float32).reshape(-1, *self.mean.shape)
        shared = Volume(self.grid, self.mean, self.grid, every), self.problem.transfer, self.prior
        which = [k for k, block in enumerate(self.blocks) if (block.fold == _HELD_OUT) == held_out]
        steps = self.problem.runtime.nearby().map(_step, [self.blocks[k] for k in which], shared)
        return list(zip(which, steps, strict=True))

    def _improved(self, mode: Array, least: float) -> tuple[Array, list[Array]]:
        """The mode after one more round, and each fold's back-projection of what it left."""
        steps = self._steps([mode], held_out=False)
        for k, step in steps:
            self.blocks[k] = replace(self.blocks[k], poses=step.poses)
        by_fold = ([s.sums for k, s in steps if self.blocks[k].fold == fold] for fold in (0, 1))
        sums = [total(cubes, self.grid) for cubes in by_fold]
        new = solve(
            sums, Volume(self.grid, mode), self.support, self.prior.group, least=least
        ).whole
        squares, resolved = np.sum([step.moments for _, step in steps], axis=0)
        old = (
            float((np.abs(self._whitened_slices(mode)) ** 2).sum(axis=1).mean())
            * squares
            / resolved
        )
        return self._scaled(new.density, max(old, 1), max(old, 1)), sums

    def _circumstantial_share(self) -> float:
        """How much of the last mode's coordinates follows from how the images were recorded."""
        blocks = [block for block in self.blocks if block.fold != _HELD_OUT]
        poses = joined([block.poses[:, 0] for block in blocks])
        records = [block.images.ctf for block in blocks if block.images.ctf is not None]
        return explained_share(poses, np.concatenate(records) if records else None)

    def _outer_share(self, mode: Array, sums: list[Array]) -> float:
        """How much of what goes with the mode, in both folds, lies beyond the particle's body."""
        grid, densities, own = self.grid, [], self.grid.transform(mode, 1)
        gains = grid.band.ring_means(self.problem.transfer.seen_whitening[: len(grid.band)])
        for values, weights in map(unpacked, sums):
            damping = grid.by_shell(DAMPING * grid.shell_means(weights) + 1e-30, np.inf)
            whole = values + weights * own
            densities.append(
                filtered(grid.density(whole / (weights + damping), 1), grid.span, gains)
            )
        shared = densities[0].astype(float) * densities[1]
        return float((shared * (1 - self.support.body)).sum() / (abs(shared.sum()) + 1e-300))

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
        errors = [SIGNIFICANCE * standard_error(gain) for gain in gains]
        needed = strictness * np.maximum(errors, LEAST_GAIN)
        return mode, bool((np.mean(gains, axis=1) > needed).all())


def _step(shared: tuple[Volume, Transfer, Prior], block: _Block) -> _Step:
    """Fit each image's pose and coordinates, and back-project what is left for the last mode.

    The mode's own noise, which the images would hand back as it is, is taken out. The step is
    then that of a power iteration on the covariance of the signal alone.
    """
    volume, transfer, prior = shared
    count = len(volume.grid.band)
    images = block.images.observations(transfer).for_signal_of(transfer.seen_whitening)
    found = polish(volume, images, block.poses, prior, [count])
    best, resolved = found.best, found.fits.resolved[:, -1].astype(np.float32)
    z = best.coordinates[:, -1] if len(volume.modes) else np.zeros(len(best))
    moments, sums = np.array([z @ z, resolved.sum() + 1e-30]), np.empty(0)
    if block.fold != _HELD_OUT:
        coordinates = best.coordinates * z[:, None]
        coordinates[:, -1] += 1 - resolved
        scaled = replace(best, amplitudes=best.amplitudes * z, coordinates=coordinates)
        sums = volume.back_project(images, np.arange(len(z)), scaled, np.column_stack([z, z**2]))
    return _Step(found.poses[:, :1], found.fits.evidence, moments, sums)
