"""When a refinement is finished, and which of two explains unseen images better."""

from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.frames.motion import Motion
from smhdenoise.estimators.volume.model import VolumeModel
from smhdenoise.estimators.volume.refinement import UNSETTLED, Refinement
from smhdenoise.validation.significance import is_significant

#: The most rounds that a start is given.
MOST_ROUNDS = 24
#: A change of less than this share of the evidence does not count, however significant.
LEAST_CHANGE = 0.005
#: A small set can creep for many rounds before it finds its volume, and its rounds are cheap. It is
#: given up after rounds without gain that visit this many images, unless its poses have settled.
PATIENCE = 4000


def converged(one: Refinement, recenter: bool = False) -> Refinement:
    """Refined until the evidence stops growing. recenter : whether the volume follows the picks."""
    stalled = 0
    for _ in range(MOST_ROUNDS):
        before, one = one.evidence, one.posed()
        if recenter and np.linalg.norm(offset := one.offset()) > one.model.prior.shift / 3:
            one = one.moved(Motion(np.eye(3), offset))
        one = one.reconstructed()
        if np.isfinite(before).all():
            gained = is_significant(one.evidence - before, LEAST_CHANGE * abs(before.mean()))
            stalled = 0 if gained else stalled + 1
        tired = stalled * len(one.rows) >= PATIENCE or stalled > MOST_ROUNDS // 4
        if stalled and (one.jumped < UNSETTLED or tired):
            break
    return one


def advantage(first: Refinement, second: Refinement, held_out: Array) -> tuple[float, bool]:
    """How much more evidence the first has for one of these held-out rows, and whether that is
    beyond chance, either way. Both are judged in the same band, and in the same range of shifts."""
    problem, models = first.problem, (first.model, second.model)
    finest = min(model.poser(0).limits[1] for model in models)
    shift = max(model.prior.shift for model in models)

    def evidence(model: VolumeModel) -> Array:
        poser = replace(model.poser(0), finest=finest, prior=replace(model.prior, shift=shift))
        images = problem.images.take(held_out, poser.limit).observations(problem.transfer)
        found = poser(images, Poses.unknown(problem.hints[held_out]))
        return first.model.prior.pick_evidence(found.fits)

    ours, theirs = problem.runtime.each(evidence, models)
    least = LEAST_CHANGE * abs(ours.mean())
    gains = ours - theirs
    return float(gains.mean()), is_significant(gains, least) or is_significant(-gains, least)


def beats(first: Refinement, second: Refinement, held_out: Array, share: float = 0.0) -> bool:
    """Beyond chance, and by more than this share of its evidence."""
    gain, sure = advantage(first, second, held_out)
    return sure and gain > share * max(first.evidence.mean(), 0)
