"""Stochastic expectation-maximisation: the model takes a part of a step for each batch of picks.

From a blob it needs hundreds of steps, since what tells its views apart grows by a little in each.
The noise of the small batches shakes it out of shallow optima on the way.

All views stay equally likely, and the spread of the shifts stays as it was given. Learning either
lets a volume fit what surrounds real picks, and it then loses the molecule.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.grid import Grid, inserted, unpacked
from smhdenoise.imaging.band import band_of
from smhdenoise.model.expectation import expect
from smhdenoise.model.maximization import confined, maximize, solved
from smhdenoise.model.parameters import Model, Picks

#: The picks in a batch.
BATCH = 200
#: The share of a whole step that the volume takes, and the share of its last step that it repeats.
RATE, MOMENTUM = 0.3, 0.7
#: The share of a whole step that the noise and the share of empty picks take.
SLOW_RATE = 0.05
#: The share of the picks that a blob takes to be empty.
FIRST_EMPTY = 0.1
#: A batch counts for its mean evidence in nats, within these bounds. So faint picks get more steps.
EVIDENCE_BOUNDS = 3.0, 8.0


@dataclass(frozen=True)
class Schedule:
    """evidence : how much the batches count for in all.
    first, last : the detail of the first step, and the one to which it grows.
    settling : the share of the schedule, at its end, whose volumes are averaged. The detail has
        stopped growing by then, and the steps have no momentum.
    """

    evidence: float
    first: float
    last: float
    settling: float

    def detail(self, progress: float) -> float:
        """In steps of a quarter, since each detail needs a basis of its own."""
        detail = np.interp(progress, [0, 1 - self.settling], [self.first, self.last])
        return float(np.round(4 * detail) / 4)


def blob(
    picks: Picks, grid: Grid, radius: float, shift: float, detail: float, rng: np.random.Generator
) -> Model:
    """One batch at random orientations. All the picks' power counts as noise, which tempers the
    first steps."""
    nothing = Volume(grid, np.zeros((grid.size,) * 3, np.float32))
    model = Model(nothing, radius, picks.power, shift, FIRST_EMPTY)
    band = band_of(min(detail / radius, grid.limit))
    images = model.whitened(picks.take(next(_batches(len(picks), rng)))).take(count=len(band))
    rotations = Rotation.random(len(images), rng=rng).as_matrix()
    cube = inserted(grid, (images.data, images.gains * band.fold), rotations)
    return replace(model, volume=confined(grid, solved(grid, *unpacked(cube)), radius))


def refine(model: Model, picks: Picks, schedule: Schedule, rng: np.random.Generator) -> Model:
    grid, batches, progress = model.volume.grid, _batches(len(picks), rng), 0.0
    step = np.zeros_like(model.volume.density)
    settled: list[Array] = []
    while progress < 1 or not settled:
        batch, settling = picks.take(next(batches)), progress > 1 - schedule.settling
        posterior = expect(model, batch, schedule.detail(progress), rng)
        aim = maximize(model, batch, posterior)
        step = MOMENTUM * (not settling) * step + RATE * (aim.volume.density - model.volume.density)
        # A blob explains little, and would soon take most picks to be empty.
        empty = aim.empty if progress > 0.5 else model.empty
        model = replace(
            model,
            volume=Volume(grid, model.volume.density + step),
            noise=model.noise + SLOW_RATE * (aim.noise - model.noise),
            empty=model.empty + SLOW_RATE * (empty - model.empty),
        )
        if settling:
            settled.append(model.volume.density)
        progress += np.clip(posterior.evidence.mean(), *EVIDENCE_BOUNDS) / schedule.evidence
    return replace(model, volume=Volume(grid, np.mean(settled, axis=0)))


def _batches(n: int, rng: np.random.Generator) -> Iterator[Array]:
    """Without end. Each pick has its turn before any has another."""
    while True:
        yield from np.array_split(rng.permutation(n), max(n // BATCH, 1))
