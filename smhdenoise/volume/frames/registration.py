"""The motion that brings one volume onto another."""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array, inner
from smhdenoise.volume.frames.motion import Motion
from smhdenoise.volume.grid import Grid
from smhdenoise.volume.model import Observations, Prior, Volume
from smhdenoise.volume.poses.posterior import polish
from smhdenoise.volume.poses.search import QUICK, GlobalSearch, views
from smhdenoise.volume.shells import center_of_mass, round_part

#: Volumes are compared on this many central planes.
PLANES = 8
#: They are weighted by their power to the minus this, so that not only their outlines count.
WHITENING = 0.35
MIRROR = np.diag([1.0, 1.0, -1.0])


def improved(
    start: Motion, score: Callable[[Motion], float], radius: float, enough: float = np.inf
) -> Motion:
    """The nearby motion of the highest score, or the first of a score that is enough.

    radius : of the particle.
    """

    def near(change: Array) -> Motion:
        turn = Rotation.from_rotvec(change[:3]).as_matrix()
        return Motion(turn @ start.rotation, start.center + radius * change[3:])

    def stop(intermediate_result: optimize.OptimizeResult) -> None:
        if -intermediate_result.fun > enough:
            raise StopIteration

    if score(start) > enough:
        return start
    options = {"eps": 3e-3, "gtol": 2e-3, "maxiter": 25}
    best = optimize.minimize(lambda c: -score(near(c)), np.zeros(6), options=options, callback=stop)
    return near(best.x)


class Comparison:
    """The correlation of one volume with another that is moved, without their round parts."""

    def __init__(self, fixed: Volume, moving: Volume, radius: float) -> None:
        limit = min(QUICK.fine / radius + 1.5, fixed.grid.limit, moving.grid.limit)
        self.fixed, self.moving = (
            Volume(Grid(limit, one.grid.span), one.density - round_part(one.density))
            for one in (fixed, moving)
        )
        band = self.fixed.grid.band
        spectra = self.fixed.grid.slices(self.fixed.spectrum, views(PLANES))
        power = band.ring_means((np.abs(spectra) ** 2).mean(axis=0)) + 1e-30
        self.gain = (band.rings @ (power / power.max() + 1e-6) ** -WHITENING).astype(np.float32)
        self._target = (spectra * self.gain).ravel()

    def __call__(self, rotations: Array, centers: Array) -> Array:
        """(n,) for the motions of (n, 3, 3) rotations and (n, 3) centres."""
        planes, grid = views(PLANES) @ rotations[:, None], self.moving.grid
        shifts = (planes @ centers[:, None, :, None])[:, :, 1::-1].reshape(-1, 2)
        spectra = grid.slices(self.moving.spectrum, planes.reshape(-1, 3, 3))
        spectra = (spectra * grid.band.ramps(-shifts) * self.gain).reshape(len(rotations), -1)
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
    scale = np.float32(np.sqrt(200 / (inner(data, data).mean() + 1e-30)))
    images, gain = Observations(data * scale, np.tile(gain * scale, (PLANES, 1))), gain * scale
    prior, volume = Prior(0.03, 0.25, 0.1), comparison.moving
    search = GlobalSearch(volume, gain, radius, prior, QUICK)
    candidates = search(images, np.zeros((PLANES, 1, 2), np.float32))
    found = polish(volume, images, candidates, prior, [len(grid.band)] * 3).poses.rotations
    rotations = np.concatenate(
        [
            (planes.swapaxes(1, 2)[:, None] @ hand @ found).reshape(-1, 3, 3)
            for hand in (np.eye(3), MIRROR)
        ]
    )
    centers = center_of_mass(moving.density, span) - rotations.swapaxes(1, 2) @ center_of_mass(
        fixed.density, span
    )
    best = comparison(rotations, centers).argmax()
    return Motion(rotations[best], centers[best])
