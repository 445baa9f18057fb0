"""Two descents from blobs, each on the raw images of one fold. They share nothing at all."""

from dataclasses import replace

import numpy as np

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.confirmation import Agreement, agreement_in_place
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.faint.descent import BATCH, Descent, grid_for
from smhdenoise.estimators.volume.frames.registration import register
from smhdenoise.estimators.volume.poses.search import VIEW_DETAIL
from smhdenoise.estimators.volume.refinement import Refinement, VolumeProblem
from smhdenoise.observations.recorded import Recorded

#: Each stage has a detail, over that which tells views apart, and a number of steps. The coarse
#: ones are cheap. The last is made only if both descents have found the same body.
COARSE, MAIN, LAST = [(0.7, 100), (0.8, 100)], (1.0, 100), (1.25, 60)
#: One descent may linger, so the main stage is made up to so many times, while each time raises the
#: FSC between the two by this much.
MOST_TIMES, LEAST_RISE = 4, 0.03
#: With fewer images in a fold a descent would soon know their noise.
FEWEST_IMAGES = 4 * BATCH


def from_raw_images(
    problem: VolumeProblem, rows: Array, prior: Prior, rng: np.random.Generator
) -> tuple[Refinement, Agreement] | None:
    """A refinement of these ascending rows that has yet to pose them, if the two descents agree."""
    split, radius, runtime = problem.split, problem.extent.radius, problem.runtime.nearby()
    training = rows[~split.held_out[rows]]
    folds = [training[split.halves[training] == fold] for fold in (0, 1)]
    if min(map(len, folds)) < FEWEST_IMAGES:
        return None
    limit = grid_for(LAST[0] * VIEW_DETAIL, radius, problem.transfer).limit
    stored = [problem.images.take(own, limit) for own in folds]
    descents = [
        Descent(Recorded(images.read(), images.ctf), problem.transfer, radius, prior, own)
        for images, own in zip(stored, rng.spawn(2), strict=True)
    ]
    runtime.note("  Volume: trying the raw images")

    def descended(pair: list[Volume], share: float, steps: int) -> list[Volume]:
        return runtime.each(lambda k: descents[k](pair[k], share * VIEW_DETAIL, steps), (0, 1))

    pair, before = [descent.blob(COARSE[0][0] * VIEW_DETAIL) for descent in descents], -np.inf
    for stage in COARSE:
        pair = descended(pair, *stage)
    for _ in range(MOST_TIMES):
        found = _in_one_frame(pair := descended(pair, *MAIN), radius)[1]
        if found.holds or (now := (found.coarse + found.mean) / 2) < before + LEAST_RISE:
            break
        before = now
    if not found.one_molecule:
        return None
    (first, second), found = _in_one_frame(descended(pair, *LAST), radius)
    if not found.holds:
        return None
    both = replace(first, density=(first.density + second.density) / 2)
    start = Refinement.start(problem, both, prior, rows)
    return replace(start, model=replace(start.model, folds=(first, second))), found


def _in_one_frame(pair: list[Volume], radius: float) -> tuple[list[Volume], Agreement]:
    moved = register(pair[0], pair[1], radius).volume(pair[1])
    return [pair[0], moved], agreement_in_place(pair[0], moved, radius)
