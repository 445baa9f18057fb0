"""A point group is imposed on a refinement: one that was given, or one that the images prefer."""

from dataclasses import replace

import numpy as np

from smhdenoise.alignment.posterior import KEPT_POSES, weigh
from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array, blocks
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.frames.groups import Placed, suggested_groups
from smhdenoise.estimators.volume.frames.symmetry import (
    SelfRotations,
    copies_in,
    find_axes,
    made_symmetric,
    point_group,
)
from smhdenoise.estimators.volume.poses.candidates import Candidates
from smhdenoise.estimators.volume.refinement import POSE_BLOCK, Refinement
from smhdenoise.estimators.volume.seed import Seeder
from smhdenoise.estimators.volume.starts import best_of, seeds
from smhdenoise.kernels.posing import LONGEST_MOVE, LONGEST_TURN
from smhdenoise.observations.observed import Observations
from smhdenoise.validation.significance import bounded, is_significant
from smhdenoise.validation.split import FOLDS

#: The rounds after which symmetric starts are compared.
TRIAL_ROUNDS = 2
#: The steps in which a held-out image is posed for each volume that it judges.
STEPS = 3
#: A map that correlates so well with each of its copies has the symmetry already.
SAME_MAP = 0.9


def with_given_symmetry(
    plain: Refinement, name: str, seeder: Seeder | None, rng: np.random.Generator
) -> tuple[Refinement, Placed]:
    """The best symmetric start, and where the plain volume has the group.

    A volume of faint images may not show its axes, so a seed with the symmetry competes with it.
    """
    group = Placed(name, find_axes(plain.model.whole, plain.model.radius, name))
    problem, contenders = plain.problem, [imposed(plain, group)]
    if seeder:
        prior = contenders[0].model.prior
        made = seeds([seeder.with_symmetry(prior.group)] * 2, rng, problem.runtime.nearby())
        seed = best_of(made).volume
        # One round more, to catch up with those that the plain volume has had.
        contenders.append(Refinement.start(problem, seed, prior, plain.rows).after_round())
        for _ in range(TRIAL_ROUNDS):
            contenders = [contender.after_round() for contender in contenders]
    return max(contenders, key=lambda contender: contender.evidence.mean()), group


def imposed(plain: Refinement, suggestion: Placed, widen: bool = True) -> Refinement:
    """In the group's frame, and made again with each image at all its equivalent poses."""
    group, moved = point_group(suggestion.name), plain.moved(suggestion.motion)
    shift = max(plain.model.prior.shift, float(np.linalg.norm(suggestion.motion.center)))
    prior = replace(plain.model.prior, group=group, shift=shift)
    model = replace(moved.model, whole=made_symmetric(moved.model.whole, group), prior=prior)
    return replace(moved, model=model).reconstructed(widen=widen)


def with_found_symmetry(plain: Refinement, held_out: Array) -> tuple[Refinement, Placed] | None:
    """With the largest of the groups that its map suggests and that these held-out rows prefer to
    none or cannot tell from it, unless they prefer a smaller one to that."""
    suggestions = suggested_groups(plain.model.whole, plain.model.radius, plain.problem.runtime)
    if not suggestions:
        return None
    jury, best, to_beat = _Jury(plain, held_out), None, None
    if len(jury) < FOLDS:
        return None
    turns = SelfRotations(plain.model.whole, plain.model.radius)

    def likeness(group: Placed) -> float:
        frame = group.motion
        return turns(frame.rotation[None], frame.center, point_group(group.name)[1:]).min()

    for suggestion in sorted(suggestions, key=lambda one: -len(point_group(one.name))):
        symmetric = imposed(plain, suggestion, widen=False)
        evidence = jury.of_symmetric(symmetric, suggestion)
        gains = evidence - jury.of_plain(suggestion)
        # An image in doubt between its copies is inserted at several. The plain map can then be so
        # symmetric itself that the two tie, and the one with fewer unknowns is the better.
        same = likeness(suggestion) > SAME_MAP and not _is_preferred(-gains)
        preferred = same or _is_preferred(gains)
        if to_beat is None and gains.mean() > 0 and not preferred:
            return None  # a subgroup would end the search for what more images may bear out
        if preferred and (to_beat is None or _is_preferred(evidence - to_beat)):
            best, to_beat = (symmetric, suggestion), evidence
    return best


def _is_preferred(gains: Array) -> bool:
    return bool(gains.mean() > 0) and is_significant(bounded(gains))


class _Jury:
    """The held-out particles, posed against a plain volume. Each gives its evidence in nats."""

    def __init__(self, plain: Refinement, held_out: Array) -> None:
        self._problem, self._model = problem, model = plain.problem, plain.model
        self._count, limit = len(model.whole.grid.band), model.whole.grid.limit
        poser = model.poser(0, doubt=np.inf)

        def posed(part: slice) -> tuple[Observations, Poses]:
            rows = held_out[part]
            images = problem.images.take(rows, limit).observations(problem.transfer)
            found = poser(images, Poses.unknown(problem.hints[rows]))
            sure = np.flatnonzero(model.prior.weights(found.fits) > 0.5)
            images = images.take(sure).for_signal_of(problem.transfer.seen_whitening)
            return images, found.poses[sure]

        parts = problem.runtime.each(posed, blocks(len(held_out), POSE_BLOCK))
        self._blocks = [part for part in parts if len(part[1])]

    def __len__(self) -> int:
        return sum(len(poses) for _, poses in self._blocks)

    def of_plain(self, suggestion: Placed) -> Array:
        """Every pose that the group makes equivalent is counted, as it is under the symmetry."""
        copies = copies_in(suggestion.motion, point_group(suggestion.name)[1:])

        def evidence(block: tuple[Observations, Poses]) -> Array:
            images, poses = block
            for rank in range(KEPT_POSES // 2):
                more = copies.of(poses[:, rank:])
                poses = poses.beside(replace(more, weights=more.weights * poses.weights[:, [rank]]))
            return self._evidence(self._model.whole, self._model.prior, images, poses)

        return np.concatenate(self._problem.runtime.each(evidence, self._blocks))

    def of_symmetric(self, symmetric: Refinement, suggestion: Placed) -> Array:
        prior = replace(self._model.prior, group=symmetric.model.prior.group)

        def evidence(block: tuple[Observations, Poses]) -> Array:
            poses = suggestion.motion.poses(block[1])
            return self._evidence(symmetric.model.whole, prior, block[0], poses)

        return np.concatenate(self._problem.runtime.each(evidence, self._blocks))

    def _evidence(self, volume: Volume, prior: Prior, images: Observations, poses: Poses) -> Array:
        state, most = Candidates(poses), poses.weights.shape[1]
        for _ in range(STEPS):
            state.climb(volume, images, prior, self._count)
            state.prune(np.inf, 0, most, LONGEST_TURN / 2, LONGEST_MOVE, prior.group)
        return weigh(state.evidence)[1]
