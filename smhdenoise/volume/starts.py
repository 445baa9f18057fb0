"""Where a refinement can start: from clean views alone, or from the poses of the input."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.runtime import Runtime
from smhdenoise.volume.frames.registration import likeness
from smhdenoise.volume.grid import Grid
from smhdenoise.volume.model import Prior, Volume
from smhdenoise.volume.refinement import Problem, Refinement
from smhdenoise.volume.seed import Seed, Seeder
from smhdenoise.volume.shells import round_part, shell_correlation

#: Seeds are made so many at a time, until the best two agree.
BATCHES = (2, 2, 4)
#: Two volumes agree if they correlate so well, without their round parts.
AGREEMENT = 0.9
#: Given poses are believed if, without the round part, the folds' volumes have this mean FSC
#: between these frequencies, in cycles per radius of the particle.
BELIEVED, BELIEVED_BAND = 0.4, (1.0, 2.5)


def seeds(seeder: Seeder, rng: np.random.Generator, runtime: Runtime) -> list[Volume]:
    """The best seed; and the second best too, if no two agree."""
    found: list[Seed] = []
    for count in BATCHES:
        found += runtime.map(Seeder.__call__, rng.integers(2**63, size=count).tolist(), seeder)
        first, second = (seed.volume for seed in sorted(found, key=lambda s: -s.explained)[:2])
        if likeness(first, second, seeder.radius, AGREEMENT) > AGREEMENT:
            return [first]
    return [first, second]


def from_poses(
    problem: Problem, rotations: Array, grid: Grid, prior: Prior, rows: Array
) -> Refinement | None:
    """A refinement at these (len(rows), 3, 3) rotations, or None if they give no volume."""
    start = Refinement(problem, Volume(grid, np.zeros((grid.size,) * 3, np.float32)), prior, rows)
    start.poses.rotations[:, 0], start.poses.weights[:, 0] = rotations, 1
    start.maximize()
    grid = start.whole.grid
    fsc = shell_correlation(grid, *(v.density - round_part(v.density) for v in start.folds))
    shells = np.linspace(*BELIEVED_BAND) / start.radius
    return start if np.interp(shells, np.arange(len(fsc)), fsc).mean() > BELIEVED else None
