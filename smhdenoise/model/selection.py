"""From blobs to one map: two starts, the symmetries that they may have, and a check on two halves.

The starts use all the training picks, since half of a faint set may be too few to find the
molecule. The halves are parted afterwards. Each start then goes on with one of them, until it has
forgotten the noise of the other.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.confirmation import Agreement, agreement_in_place
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.frames.groups import suggested_groups
from smhdenoise.estimators.volume.frames.registration import register
from smhdenoise.estimators.volume.frames.symmetry import find_axes, made_symmetric, point_group
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.model.comparison import Gain, compare, evidence
from smhdenoise.model.parameters import Model, Picks
from smhdenoise.model.refinement import Schedule, blob, refine
from smhdenoise.model.template import holds_only_template
from smhdenoise.runtime import Runtime

#: A start from a blob. Finer detail so early loses a faint molecule.
FROM_BLOB = Schedule(evidence=1600, first=3.0, last=5.5, settling=0.2)
#: What follows each change to a map that has its shape. A nearly round particle needs this detail.
FROM_MAP = Schedule(evidence=320, first=5.5, last=7.5, settling=0.5)
#: Models are compared up to this detail. Beyond it a short refinement leaves noise, which any
#: symmetry would gain by averaging away.
COMPARED_DETAIL = FROM_MAP.first
#: The shifts are given at least this standard deviation, in radii. A blob does not know its centre.
LEAST_SHIFT = 0.15
#: A faint map may not show its axis, so each of these is tried whatever the map suggests.
CYCLIC_GROUPS = [f"C{order}" for order in range(2, 9)]
#: So many groups are refined: of those, and then of the larger ones that the best map suggests.
REFINED_GROUPS = 2
#: A symmetric map may differ from the other start by twice as much FSC as its own start does, and
#: by this much more. Starts that differ much are themselves far from the truth.
SYMMETRY_LOSS = 0.1
#: A true symmetry can cost this share of the evidence of real picks, since a map without it also
#: fits their neighbours. One that the user gave is allowed so much.
TRUE_SYMMETRY_COST = 0.08
#: Two starts whose FSC is below this have found nothing that a symmetry could bring out.
LEAST_SHARED = 0.3
#: The FSC at which the halves confirm a map. Two starts can fall into one wrong optimum, and their
#: halves then reach about 0.6.
CONFIRMING_FSC = 0.8


@dataclass(frozen=True)
class Selected:
    """model : refined on all the training picks.
    halves : the maps of the two half-sets, in its frame. agreement : between those.
    only_template : whether the picks seem to hold nothing but their picker's template.
    """

    model: Model
    halves: tuple[Volume, Volume]
    agreement: Agreement
    only_template: bool

    @property
    def confirmed(self) -> bool:
        return self.agreement.mean > CONFIRMING_FSC and not self.only_template


@dataclass(frozen=True)
class Search:
    """halves : (len(training),) 0 or 1. held_out : picks that take no part but to judge."""

    training: Picks
    halves: Array
    held_out: Picks
    rng: np.random.Generator
    runtime: Runtime

    def select(
        self, grid: Grid, radius: float, shift: float, symmetry: str | None
    ) -> Selected | None:
        """None if two starts have next to nothing in common.

        symmetry : a point group, which the starts may refute; None to look for one.
        """

        def start(rng: np.random.Generator) -> Model:
            model = blob(self.training, grid, radius, shift, FROM_BLOB.first, rng)
            return refine(model, self.training, FROM_BLOB, rng)

        starts = self.runtime.each(start, self.rng.spawn(2))
        if (shared := _onto(starts[0], starts[1].volume)[1]).mean < LEAST_SHARED:
            return None
        first, second = self._best_first(starts)

        def faithful(model: Model) -> bool:
            """Whether a symmetry has kept what the two starts agree on. The likelihood cannot tell:
            a false one may lose less by its errors than it gains by averaging the noise away."""
            if model.symmetry == "C1":
                return True
            return 1 - _onto(model, second.volume)[1].mean < 2 * (1 - shared.mean) + SYMMETRY_LOSS

        if symmetry:
            model = self._with_given(first, symmetry, faithful)
        else:
            model = self._with_found(first, faithful)

        pair = [model, imposed(second, model.symmetry)]
        halves = [self.training.take(self.halves == half) for half in (0, 1)]
        first, second = self._refined(pair, halves)
        moved, agreement = _onto(first, second.volume)
        only_template = holds_only_template(model, self.held_out, FROM_MAP.last, self.rng)
        return Selected(model, (first.volume, moved), agreement, only_template)

    def _with_given(self, start: Model, symmetry: str, faithful: Callable[[Model], bool]) -> Model:
        """Or without it, if it is not faithful or explains the held-out picks far worse."""
        rivals = self._refined([imposed(start, name) for name in dict.fromkeys(["C1", symmetry])])
        loss = self._compared(rivals)[-1]
        whole = evidence(rivals[0], self.held_out, COMPARED_DETAIL, 0).mean()
        refuted = loss.significant and loss.mean > TRUE_SYMMETRY_COST * whole
        return rivals[-1] if faithful(rivals[-1]) and not refuted else rivals[0]

    def _with_found(self, start: Model, faithful: Callable[[Model], bool]) -> Model:
        def chosen(rivals: list[Model]) -> Model:
            # The present one is refined too, or the others would win by their further steps.
            present, *others = self._refined(rivals)
            return self._most_symmetric([present, *filter(faithful, others)])

        cyclic = self.runtime.each(lambda name: imposed(start, name), CYCLIC_GROUPS)
        best = chosen([start, *self._best_first(cyclic)[:REFINED_GROUPS]])
        names = {group.name for group in suggested_groups(best.volume, best.radius, self.runtime)}
        larger = [name for name in sorted(names) if len(point_group(name)) > len(best.group)]
        larger = sorted(larger, key=lambda name: -len(point_group(name)))[:REFINED_GROUPS]
        return chosen([best, *(imposed(best, name) for name in larger)]) if larger else best

    def _refined(self, models: list[Model], picks: list[Picks] | None = None) -> list[Model]:
        """Side by side, each on its own picks or on all."""
        picks = picks or [self.training] * len(models)
        tasks = zip(models, picks, self.rng.spawn(len(models)), strict=True)
        return self.runtime.each(lambda task: refine(task[0], task[1], FROM_MAP, task[2]), tasks)

    def _compared(self, models: list[Model]) -> list[Gain]:
        seed = int(self.rng.integers(2**32))
        return compare(models, self.held_out, COMPARED_DETAIL, seed, self.runtime)

    def _best_first(self, models: list[Model]) -> list[Model]:
        return [models[k] for k in np.argsort([loss.mean for loss in self._compared(models)])]

    def _most_symmetric(self, models: list[Model]) -> Model:
        """Of those that no other beats. Where two tie, it is the one with fewer unknowns."""
        losses = self._compared(models)
        unbeaten = [k for k, loss in enumerate(losses) if not loss.significant]
        return models[max(unbeaten, key=lambda k: (len(models[k].group), -losses[k].mean))]


def imposed(model: Model, symmetry: str) -> Model:
    """Its volume, averaged over a point group about the axes that suit it best."""
    if symmetry == model.symmetry:
        return model
    turned = find_axes(model.volume, model.radius, symmetry).volume(model.volume)
    return replace(model, volume=made_symmetric(turned, point_group(symmetry)), symmetry=symmetry)


def _onto(model: Model, volume: Volume) -> tuple[Volume, Agreement]:
    """A volume in the frame and hand of a model's, and how well the two then agree.

    The search for that frame uses a few planes of the fixed volume, and can miss it in noisy maps.
    So it is made three times, with the axes in turn.
    """
    fixed, found = model.volume, []
    for shift in range(3):
        axes = np.roll(np.arange(3), shift)
        turned = replace(fixed, density=fixed.density.transpose(axes))
        moved = register(turned, volume, model.radius).volume(volume)
        moved = replace(moved, density=moved.density.transpose(np.argsort(axes)).copy())
        found.append((moved, agreement_in_place(fixed, moved, model.radius)))
    return max(found, key=lambda pair: pair[1].mean + pair[1].coarse)
