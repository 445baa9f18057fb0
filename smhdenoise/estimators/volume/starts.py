"""Where a refinement can start: from clean views alone, or from the poses of the input."""

import numpy as np

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.frames.registration import likeness
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.estimators.volume.poses.search import VIEW_DETAIL
from smhdenoise.estimators.volume.refinement import Refinement, VolumeProblem
from smhdenoise.estimators.volume.seed import Seed, Seeder
from smhdenoise.estimators.volume.shells import round_part, shell_correlation
from smhdenoise.runtime import Runtime

#: Seeds are made two at a time, up to this many, until the best two agree.
MOST_SEEDS = 8
#: Two volumes agree if they correlate so well, without their round parts.
AGREEMENT = 0.9
#: The input's poses are believed if the volumes of their two folds have this mean FSC, without
#: their round parts, from one cycle per radius to half the detail that tells views apart.
BELIEVED_FSC = 0.4


def seeds(seeder: Seeder, rng: np.random.Generator, runtime: Runtime) -> list[Volume]:
    """The best seed; and the second best too, if no two agree."""
    found: list[Seed] = []
    while len(found) < MOST_SEEDS:
        found += runtime.map(Seeder.__call__, rng.spawn(2), seeder)
        first, second = (seed.volume for seed in sorted(found, key=lambda s: -s.explained)[:2])
        if likeness(first, second, seeder.radius, AGREEMENT) > AGREEMENT:
            return [first]
    return [first, second]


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
