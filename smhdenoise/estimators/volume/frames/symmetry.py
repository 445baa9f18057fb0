"""Point groups in RELION's frames, and where a volume has their axes."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array, real_view, row_blocks
from smhdenoise.estimators.volume.density import Copies, Volume
from smhdenoise.estimators.volume.frames.motion import Motion
from smhdenoise.estimators.volume.frames.registration import Comparison, improved
from smhdenoise.estimators.volume.grid import apart
from smhdenoise.estimators.volume.poses.search import views
from smhdenoise.estimators.volume.shells import center_of_mass
from smhdenoise.kernels.slicing import add_turned_sums
from smhdenoise.runtime import Runtime

_GOLDEN = (1 + 5**0.5) / 2
#: The order of the axis along z, and the order and the direction of a second axis.
_AXES = {
    "T": (3, 2, (0, 2**0.5, 1)),
    "O": (4, 3, (1, 1, 1)),
    "I": (2, 5, (1, 0, _GOLDEN)),
}
#: The rotations from the frame of I, which RELION also calls I2, to its other icosahedral frames.
_ICOSAHEDRAL_FRAMES = {
    "I1": Rotation.from_euler("z", np.pi / 2).as_matrix(),
    "I3": Rotation.from_euler("y", -np.arctan(1 / _GOLDEN)).as_matrix(),
    "I4": Rotation.from_euler("y", np.arctan(1 / _GOLDEN)).as_matrix(),
}
#: The half turn about x, which takes the stored half of a spectrum to itself.
_FLIP = np.diag([1, -1, -1])
#: Axes are tried in steps of half a turn over this, which is 4°. Half as many of the best
#: directions of the first axis are tried for the second.
STEPS = 48


def generators(name: str) -> Array:
    """(1 or 2, 3, 3): the turn about z, and that about a second axis if the group has one."""
    first, second, axis = _AXES.get(name) or (int(name[1:]), 2, (1, 0, 0))
    vectors = [np.array([0, 0, 1]) / first, np.array(axis) / np.linalg.norm(axis) / second]
    return Rotation.from_rotvec(2 * np.pi * np.array(vectors[: 1 + (name[0] != "C")])).as_matrix()


@lru_cache
def point_group(name: str) -> Array:
    """(order, 3, 3): all rotations of a group such as C4, D2 or O. The first is the identity."""
    if (frame := _ICOSAHEDRAL_FRAMES.get(name)) is not None:
        return np.array([np.eye(3), *(frame @ point_group("I")[1:] @ frame.T)])
    members = [np.eye(3)]
    for member in members:
        for product in generators(name) @ member:
            if np.abs(members - product).max(axis=(1, 2)).min() > 1e-6:
                members.append(product)
    return np.array(members)


def cryosparc_frame(name: str) -> Motion | None:
    """From RELION's frame of a group to cryoSPARC's, where they are known to differ.

    RELION puts a two-fold axis of Dn on x, and cryoSPARC on y. If n is even, both have one.
    """
    if name[0] != "D" or int(name[1:]) % 2 == 0:
        return None
    return Motion(Rotation.from_euler("z", np.pi / 2).as_matrix(), np.zeros(3))


def symmetrized(values: Array, weights: Array, group: Array) -> tuple[Array, Array]:
    """A back-projection as if each image had been inserted at all its equivalent poses."""
    if len(group) == 1:
        return values, weights
    sums = np.concatenate([real_view(values[..., None]), weights[..., None]], axis=3)
    return apart(symmetrized_sums(sums, group))


def symmetrized_sums(sums: Array, group: Array, runtime: Runtime | None = None) -> Array:
    """The same for (..., 3) sums that are `completed`.

    Turns that take the lattice to itself blur nothing. They go first, and then only one turn of
    each of their cosets is left to do.
    """
    exact = group[np.abs(group - group.round()).max(axis=(1, 2)) < 1e-6]
    others: list[Array] = []
    for turn in group:
        if not any((np.abs(exact @ own - turn).max(axis=(1, 2)) < 1e-6).any() for own in others):
            others.append(turn)
    flips = bool((exact.round() == _FLIP).all(axis=(1, 2)).any())
    for turns in (exact, others):
        if len(turns) > 1:
            sums = _with_turned(sums, turns, flips, runtime or Runtime(1))
    return sums


def _with_turned(sums: Array, turns: Iterable[Array], flips: bool, runtime: Runtime) -> Array:
    """flips : whether the result has the symmetry _FLIP, so that its upper half gives the lower."""
    reach, out = sums.shape[2] - 1, np.zeros(sums.shape, np.float32)
    heights = np.arange(0 if flips else -reach, reach + 1)

    def add(slab: slice) -> None:
        for turn in turns:
            add_turned_sums(reach, sums.reshape(-1, 3), turn, heights[slab], out.reshape(-1, 3))
        if flips:
            above = heights[slab][heights[slab] > 0]
            out[reach - above] = out[reach + above, ::-1]

    runtime.each(add, row_blocks(len(heights), sums[0].size))
    return out


def made_symmetric(volume: Volume, group: Array) -> Volume:
    """The mean of a volume over a group. Refinement keeps a symmetry, but only this imposes one."""
    if len(group) == 1:
        return volume
    grid = volume.grid
    values, counts = symmetrized(volume.spectrum, np.ones(grid.shape, np.float32), group)
    return Volume(grid, grid.density(values / np.maximum(counts, 1)))


def copies_in(frame: Motion, turns: Array) -> Copies:
    """The (k, 3, 3) turns of a group, for a volume that this motion takes into its frame."""
    rotations = frame.rotation.T @ turns @ frame.rotation
    return Copies(rotations, frame.center - rotations @ frame.center)


def find_axes(volume: Volume, radius: float, name: str) -> Motion:
    """The motion after which the volume is most nearly symmetric in the group's own frame."""
    if (frame := _ICOSAHEDRAL_FRAMES.get(name)) is not None:
        standard = find_axes(volume, radius, "I")
        return Motion(frame @ standard.rotation, standard.center)
    turns = SelfRotations(volume, radius)
    return turns.fitted_axes(name, turns.rough_axes(name)[0])


class SelfRotations:
    """How well a volume matches itself after turns, without its round part."""

    def __init__(self, volume: Volume, radius: float) -> None:
        self._comparison, self._radius = Comparison(volume, volume, radius), radius
        self._center = center_of_mass(volume.density, volume.grid.span)

    def __call__(self, frames: Array, about: Array, turns: Array) -> Array:
        """(n, k) correlations, for (k, 3, 3) turns about a point, in each of (n, 3, 3) frames."""
        rotations = (frames.swapaxes(1, 2)[:, None] @ turns @ frames[:, None]).reshape(-1, 3, 3)
        centers = about - rotations.swapaxes(1, 2) @ about
        return self._comparison(rotations, centers).reshape(len(frames), -1)

    def rough_axes(self, name: str, main: Motion | None = None) -> tuple[Motion, float]:
        """The group's best frame on a grid, and the mean correlation there.

        main : a frame whose z is the group's first axis, if that is known.
        """
        turns = generators(name)
        frames = views(STEPS**2)[: STEPS**2 // 2] if main is None else main.rotation[None]
        center = self._center if main is None else main.center
        center = center + frames[0, 2] * (frames[0, 2] @ (self._center - center))
        frames = frames[np.argsort(-self(frames, center, turns[:1])[:, 0])[: STEPS // 2]]
        if len(turns) > 1:
            spins = Rotation.from_euler("z", np.arange(STEPS)[:, None] * np.pi / STEPS).as_matrix()
            frames = (spins[:, None] @ frames).reshape(-1, 3, 3)
        values = self(frames, center, turns).mean(axis=1)
        return Motion(frames[values.argmax()], center), float(values.max())

    def fitted_axes(self, name: str, start: Motion) -> Motion:
        """The group's best frame near this one."""
        turns = generators(name)
        found = improved(
            start, lambda m: self(m.rotation[None], m.center, turns).mean(), self._radius
        )
        if len(turns) > 1:
            return found
        along = found.rotation[2]  # a single axis gives no reason to move along it
        return Motion(found.rotation, found.center - along * (along @ found.center))
