"""The point groups that a map suggests. Only held-out images can say whether they are true.

A barrel looks alike after any turn about its axis, and a blob after any turn at all. So a turn is
suggested only if the map matches itself better there than after the other turns about that axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.frames.motion import Motion
from smhdenoise.estimators.volume.frames.symmetry import SelfRotations, generators
from smhdenoise.runtime import Runtime

#: Axes are looked for with turns of these orders. An axis of a higher prime order is nearly round,
#: so any of them finds it.
SCANNED_ORDERS = (2, 3, 5, 7)
#: The highest order of an axis. A finer repeat does not show in the detail that tells views apart.
HIGHEST_ORDER = 20
#: A turn is suggested if more than this share of the map's power comes back to itself.
REPEATED_SHARE = 0.5
#: The orders of the axes of the groups that have no main axis.
_POLYHEDRA = {"T": {2, 3}, "O": {2, 3, 4}, "I": {2, 3, 5}}


@dataclass(frozen=True)
class Placed:
    """A point group in a volume. motion : takes the volume into the group's frame."""

    name: str
    motion: Motion


def suggested_groups(volume: Volume, radius: float, runtime: Runtime | None = None) -> list[Placed]:
    turns = SelfRotations(volume, radius)
    axes: dict[int, tuple[float, Motion]] = {}  # for each order, the best share and its frame
    rough = (runtime or Runtime(1)).each(lambda n: turns.rough_axes(f"C{n}"), SCANNED_ORDERS)
    for scanned, (start, likeness) in zip(SCANNED_ORDERS, rough, strict=True):
        if likeness > REPEATED_SHARE:
            start = turns.fitted_axes(f"C{scanned}", start)
            for order, share in _orders_about(turns, start).items():
                axes[order] = max(axes.get(order, (0.0, start)), (share, start), key=lambda a: a[0])
    found = []
    for order, (_, start) in sorted(axes.items()):
        found.append(Placed(f"C{order}", turns.fitted_axes(f"C{order}", start)))
        found += _with_second_axis(turns, f"D{order}", found[-1].motion)
    for name, orders in _POLYHEDRA.items():
        if {2, 3} & axes.keys() and len(orders & axes.keys()) > 1:
            found += _with_second_axis(turns, name, None)
    return found


def _with_second_axis(turns: SelfRotations, name: str, main: Motion | None) -> list[Placed]:
    """The group, if the map has both its axes. main : puts the first on z, if it is known."""
    start, _ = turns.rough_axes(name, main)
    alike = turns(start.rotation[None], start.center, generators(name))
    return [Placed(name, turns.fitted_axes(name, start))] if alike.min() > REPEATED_SHARE else []


def _orders_about(turns: SelfRotations, frame: Motion) -> dict[int, float]:
    """For each order that the z axis of a frame may have, the map's mean correlation with its
    copies, without the part that is round about that axis.

    The correlation after a turn by θ is Σ p_m·cos(mθ), where p_m is the map's power at the angular
    frequency m. An axis of the order n leaves power only at the multiples of n.
    """
    angles = (np.arange(2 * HIGHEST_ORDER) + 0.5) * np.pi / (2 * HIGHEST_ORDER)
    spins = Rotation.from_euler("z", angles[:, None]).as_matrix()
    correlations, m = turns(frame.rotation[None], frame.center, spins)[0], np.arange(1, len(angles))
    power = np.cos(np.outer(m, angles)) @ correlations
    shares = {
        order: float(order * power[m % order == 0].sum() / (power.sum() + 1e-30) - 1) / (order - 1)
        for order in range(2, HIGHEST_ORDER + 1)
    }
    return {order: share for order, share in shares.items() if share > REPEATED_SHARE}
