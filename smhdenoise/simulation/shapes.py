"""Made-up molecules of awkward shapes, and the ways in which they lie and are picked."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array
from smhdenoise.simulation.molecule import phantom

#: All lengths here are shares of the map's box. The lobes of a dumbbell lie this far along ±z.
LOBE = 0.17
#: The opening angles of a hinge, in degrees. Each is one state.
HINGE_ANGLES = np.linspace(55, 115, 13)
#: The standard deviation of a rod's tilt out of the plane, in degrees.
ROD_TILT = 8.0


def states_of(shape: str, size: int, seed: int) -> list[Array]:
    """The (size, size, size) density of each state of a shape."""
    rng = np.random.default_rng(seed)
    if shape == "rod":
        return [_density(_clump(90, 0.06, rng) + np.linspace(-0.36, 0.36, 90)[:, None] * _Z, size)]
    if shape == "dumbbell":
        lobes = _clump(50, 0.12, rng) + LOBE * _Z, _clump(50, 0.07, rng) - LOBE * _Z
        return [_density(np.vstack(lobes), size)]
    if shape == "hinge":
        return [_density(_hinge(np.radians(angle)), size) for angle in HINGE_ANGLES]
    molecule = phantom(size, seed)
    if shape == "labeled":  # one small bead near the rim, with 3 % of the mass
        bead = _density(0.2 * _Z[None], size)
        molecule += bead * (0.03 * molecule.sum() / bead.sum())
    return [molecule]


def lay(picks: Array, shape: str, span: float, rng: np.random.Generator) -> None:
    """Give the picks the views and the shifts of a shape. span : the map's box in pixels."""
    n = len(picks)
    if shape == "rod":
        picks["angles"][:, 1] = rng.normal(90, ROD_TILT, n)
    elif shape == "hinge":
        picks["angles"][:, 1], picks["state"] = 0, 1 + rng.integers(len(HINGE_ANGLES), size=n)
    elif shape == "dumbbell":
        lobes = Rotation.from_euler("ZYZ", picks["angles"], degrees=True).inv().apply(_Z)
        picks["shift"] += LOBE * span * lobes[:, 1::-1] * rng.choice([-1, 1], (n, 1))


_Z = np.array([0.0, 0.0, 1.0])


def _clump(count: int, radius: float, rng: np.random.Generator) -> Array:
    """(count, 3) beads of a random walk that is folded into a ball."""
    beads = [np.zeros(3)]
    while len(beads) < count:
        step = rng.normal(size=3)
        if np.linalg.norm(bead := beads[-1] + step / np.linalg.norm(step) / 30) < radius:
            beads.append(bead)
    return np.array(beads) - np.mean(beads, axis=0)


def _hinge(angle: float) -> Array:
    arms = np.array([[np.cos(angle / 2), side * np.sin(angle / 2), 0] for side in (-1, 1)])
    beads = (np.linspace(0, 0.42, 40)[:, None, None] * arms).reshape(-1, 3)
    return beads - beads.mean(axis=0)


def _density(beads: Array, size: int) -> Array:
    """Of Gaussian beads at (n, 3) places (x, y, z)."""
    edges = (np.arange(size + 1) - size // 2 - 0.5) / size
    counts = np.histogramdd(beads[:, ::-1], [edges] * 3)[0]
    return ndimage.gaussian_filter(counts.astype(np.float32), max(0.7, size / 48))
