"""The motion that brings one volume onto another."""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array, inner
from smhdenoise.basis.spectral import SPREAD
from smhdenoise.estimators.volume.clean_views import VIEW_ENERGY, VIEW_PRIOR, partial_whitening
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.frames.motion import Motion
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.estimators.volume.poses.polish import polish
from smhdenoise.estimators.volume.poses.search import VIEW_DETAIL, GlobalSearch, views
from smhdenoise.estimators.volume.shells import center_of_mass, round_part
from smhdenoise.kernels.spectra import scaled
from smhdenoise.observations.observed import Observations

#: Volumes are compared on this many central planes, which is enough to pin a rotation.
PLANES = 8
#: In radians and in radii of the particle: the step of the finite differences, which must stand out
#: of the rounding of float32. The search stops at a gradient of the same size.
STEP = 3e-3


def improved(
    start: Motion, score: Callable[[Motion], float], radius: float, enough: float = np.inf
) -> Motion:
    """The nearby motion of the highest score, or the first of a score that is enough.

    radius : of the particle.
    """

    def near(change: Array) -> Motion:
        turn = Rotation.from_rotvec(change[:3]).as_matrix()
        return Motion(turn @ start.rotation, start.center + radius * change[3:])

    def loss(change: Array) -> float:
        return -score(near(change))

    def slopes(change: Array) -> Array:
        return np.array([loss(change + d) - loss(change - d) for d in STEP * np.eye(6)]) / STEP / 2

    def stop(intermediate_result: optimize.OptimizeResult) -> None:
        if -intermediate_result.fun > enough:
            raise StopIteration

    if score(start) > enough:
        return start
    best = optimize.minimize(loss, np.zeros(6), jac=slopes, tol=STEP, callback=stop)
    return near(best.x)


class Comparison:
    """The correlation of one volume with another that is moved, without their round parts."""

    def __init__(self, fixed: Volume, moving: Volume, radius: float) -> None:
        limit = min(VIEW_DETAIL / radius + SPREAD, fixed.grid.limit, moving.grid.limit)
        self.fixed, self.moving = (
            Volume(Grid(limit, one.grid.span), one.density - round_part(one.density))
            for one in (fixed, moving)
        )
        spectra = self.fixed.grid.slices(self.fixed.spectrum, views(PLANES))
        self.gain = partial_whitening(self.fixed.grid.band, spectra)
        self._target = (spectra * self.gain).ravel()

    def __call__(self, rotations: Array, centers: Array) -> Array:
        """(n,) for the motions of (n, 3, 3) rotations and (n, 3) centres."""
        planes, grid = views(PLANES) @ rotations[:, None], self.moving.grid
        shifts = (planes @ centers[:, None, :, None])[:, :, 1::-1].reshape(-1, 2)
        spectra = grid.slices(self.moving.spectrum, planes.reshape(-1, 3, 3), shifts=-shifts)
        spectra = scaled(spectra, self.gain).reshape(len(rotations), -1)
        energies = inner(spectra, spectra) * inner(self._target, self._target)
        return inner(spectra, self._target) / np.sqrt(energies + 1e-30)


def register(fixed: Volume, moving: Volume, radius: float, enough: float = np.inf) -> Motion:
    """The motion that brings `moving` onto `fixed`, in either hand. enough : as in `improved`."""
    comparison = Comparison(fixed, moving, radius)
    start = _suggested(comparison, fixed, moving, radius)
    return improved(
        start, lambda m: comparison(m.rotation[None], m.center[None])[0], radius, enough
    )


def likeness(fixed: Volume, moving: Volume, radius: float, enough: float = np.inf) -> float:
    """The correlation of two volumes without their round parts, once one is on the other."""
    motion = register(fixed, moving, radius, enough)
    return float(Comparison(fixed, moving, radius)(motion.rotation[None], motion.center[None])[0])


def _suggested(comparison: Comparison, fixed: Volume, moving: Volume, radius: float) -> Motion:
    """A few views of the fixed volume are posed against the other, and each suggests a motion."""
    span = fixed.grid.span
    grid, gain, planes = comparison.moving.grid, comparison.gain, views(PLANES)
    data = comparison.fixed.grid.slices(comparison.fixed.spectrum, planes) * gain
    scale = np.float32(np.sqrt(VIEW_ENERGY / (inner(data, data).mean() + 1e-30)))
    images, gain, volume = Observations.of(data * scale, None), gain * scale, comparison.moving
    search = GlobalSearch(volume, gain, radius, VIEW_PRIOR)
    candidates = search(images, np.zeros((PLANES, 1, 2), np.float32))
    steps = [len(grid.band)] * 3
    found = polish(
        volume, images.for_signal_of(gain), candidates, VIEW_PRIOR, steps
    ).poses.rotations
    rotations = np.concatenate(
        [
            (planes.swapaxes(1, 2)[:, None] @ hand @ found).reshape(-1, 3, 3)
            for hand in (np.eye(3), np.diag([1, 1, -1]))
        ]
    )
    centers = center_of_mass(moving.density, span) - rotations.swapaxes(1, 2) @ center_of_mass(
        fixed.density, span
    )
    best = comparison(rotations, centers).argmax()
    return Motion(rotations[best], centers[best])
