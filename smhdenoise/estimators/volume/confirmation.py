"""Whether two volumes are one molecule, and so whether independent starts confirm a map.

The FSC between the folds of one refinement is no such test. The folds share a seed and are aligned
to each other, so they agree on a wrong map as well as on a right one.
"""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.frames.registration import register
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.estimators.volume.model import VolumeModel
from smhdenoise.estimators.volume.poses.search import VIEW_DETAIL
from smhdenoise.estimators.volume.shells import round_part, shell_correlation

#: Two maps agree if their FSC is this high on average, in the finer half of the detail that tells
#: views apart. Coarser shapes, and all that is round, agree in any two blobs of one size.
AGREEING_FSC = 0.6
#: They have one body if it is this high in the coarser half. A blurred or noisy map of a molecule,
#: or one of the picker's template, is no other molecule.
ONE_BODY_FSC = 0.75
#: Two starts have surely found a body if it is this high there. Those of a faint set can pass for
#: one molecule, on a blob that is wrong.
SURE_BODY_FSC = 0.9


@dataclass(frozen=True)
class Agreement:
    """fsc : of two maps in one frame, without their round parts, at 0, 1, 2, ... cycles per box.
    mean : its mean over the frequencies that count. coarse : the same below those.
    outright : the same as `mean`, but with the round parts.
    of_this_map : False if it does not vouch for the map, as once that is refined into another.
    """

    fsc: Array
    mean: float
    coarse: float
    outright: float
    of_this_map: bool = True

    @property
    def holds(self) -> bool:
        return self.of_this_map and self.mean > AGREEING_FSC

    @property
    def sure_body(self) -> bool:
        return self.holds or self.coarse > SURE_BODY_FSC

    @property
    def one_molecule(self) -> bool:
        return self.holds or self.coarse > ONE_BODY_FSC

    @property
    def alike(self) -> bool:
        """As `one_molecule`, but a round particle needs only the same layers."""
        return self.one_molecule or self.outright > ONE_BODY_FSC


def judged_band(radius: float) -> tuple[float, float]:
    """The frequencies between which the maps of a particle of this radius must agree."""
    return VIEW_DETAIL / 2 / radius, VIEW_DETAIL / radius


def agreement(first: VolumeModel, second: VolumeModel) -> Agreement:
    """Once the second is brought onto the first, in either hand."""
    radius = max(first.radius, second.radius)
    moved = register(first.whole, second.whole, radius).volume(second.whole)
    return agreement_in_place(first.whole, moved, min(first.radius, second.radius))


def agreement_in_place(first: Volume, second: Volume, radius: float) -> Agreement:
    grid = Grid(min(first.grid.limit, second.grid.limit), first.grid.span)
    densities = [grid.resampled(one.density) for one in (first, second)]
    fsc = shell_correlation(grid, *(density - round_part(density) for density in densities))
    low, high = judged_band(radius)

    def mean(curve: Array, start: float, stop: float) -> float:
        return float(
            np.interp(np.linspace(start, stop), np.arange(len(curve)), curve, right=0).mean()
        )

    outright = mean(shell_correlation(grid, *densities), low, high)
    return Agreement(fsc, mean(fsc, low, high), mean(fsc, low / 2, low), outright)
