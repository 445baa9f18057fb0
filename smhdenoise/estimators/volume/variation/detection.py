"""Where the particles vary at all: a quick PCA of what the volume leaves, in coarse blobs.

Each residual is matched with a blob at each point of a lattice in the molecule. It is matched again
with the lattice out of place, which gives the covariance of all that is not the molecule's own:
noise, neighbours and ice. Out of place the lattice may reach where the images are masked, so
simulated noise is a second control. One fold proposes the directions in which the residuals exceed
both, and the other must bear them out.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # its modules load on first use, and a run without a volume needs none of these

from smhdenoise.arrays import Array, complex_noise, row_blocks
from smhdenoise.estimators.volume.density import Copies, Poses
from smhdenoise.estimators.volume.grid import Grid, along_axes
from smhdenoise.estimators.volume.variation.fitter import Fitter
from smhdenoise.estimators.volume.variation.volumes import Volumes
from smhdenoise.imaging.band import Band
from smhdenoise.runtime import Runtime
from smhdenoise.validation.significance import is_significant

#: The lattice has so many steps in the particle's radius. A blob's deviation is half a step.
STEPS = 6
#: How far the lattice is moved out of place, in radii, besides being turned.
DISPLACEMENT = 1 / 3
#: The images, with their copies under a symmetry, that each fold gives.
MOST_VIEWS = 15_000
#: Few images are each matched out of place several times, until there are this many matches.
FEWEST_CONTROLS = 2000
#: In noise variances: the least variance that an image must have along a direction. The blobs hold
#: only a part of a change, so this is below what `judging.LEAST_GAIN` asks of a finished mode.
LEAST_VARIANCE = 0.15
#: Combinations of blobs that the images see more weakly than this share of the mean are damped.
RIDGE = 0.02
#: The model of the noise may be a little too high, so it counts only by this share.
NOISE_SHARE = 0.9


@dataclass(frozen=True)
class Lattice:
    """axis : the places along each side of a cube. inside : a mask of its points."""

    axis: Array
    inside: Array

    @classmethod
    def within(cls, region: Array, grid: Grid, radius: float) -> "Lattice":
        """Of the points at which a mask on a grid is above half of its largest value."""
        step = radius / STEPS
        axis = step * np.arange(-int(grid.span / 2 / step), int(grid.span / 2 / step) + 1)
        near = np.maximum(1 - np.abs(axis[:, None] - grid.axis) / step, 1e-9)
        values = along_axes(near / near.sum(axis=1, keepdims=True), region)
        return cls(axis, values >= values.max() / 2)

    @property
    def width(self) -> float:
        """A blob's standard deviation."""
        return float(self.axis[1] - self.axis[0]) / 2

    @property
    def points(self) -> Array:
        """(d, 3) as (x, y, z)."""
        return self.axis[np.argwhere(self.inside)[:, ::-1]].astype(np.float32)

    def density(self, amounts: Array, grid: Grid) -> Array:
        """Of (d,) blobs."""
        cube = np.zeros(self.inside.shape)
        cube[self.inside] = amounts
        return along_axes(np.exp(-(((grid.axis[:, None] - self.axis) / self.width) ** 2) / 2), cube)

    def matches(self, left: Array, band: Band, poses: Poses) -> Array:
        """(n·c, d) float32: the products of (n, p) spectra with each blob, at (n, c) poses."""
        left = left * np.exp(-2 * (np.pi * self.width * band.radius) ** 2).astype(np.float32)
        # The pixels are so small that the nearest will do.
        box, points = max(2 * int(1.5 / self.width), band.box), self.points.T
        out = np.empty((*poses.weights.shape, points.shape[1]), np.float32)
        for part in row_blocks(len(left), max(box**2, out[:1].size)):
            pixels = band.images(left[part], box)
            places = poses.rotations[part, :, 1::-1] @ points + poses.shifts[part, ..., None]
            at = (places * box + (box // 2 + 0.5)).astype(np.int32).clip(0, box - 1)
            cells = at[:, :, 0] * box + at[:, :, 1] + box**2 * np.arange(len(at))[:, None, None]
            out[part] = pixels.take(cells)
        return out.reshape(-1, points.shape[1])


def proposed_modes(
    fitter: Fitter,
    volumes: Volumes,
    copies: Copies | None,
    most: int,
    forced: bool,
    rng: np.random.Generator,
) -> Array:
    """(at most `most`, size, size, size) further modes; the strongest first.

    forced : whether they are wanted without evidence.
    """
    grid, radius = volumes.grid, fitter.model.radius
    region = fitter.support(grid).body
    lattice = Lattice.within(region, grid, radius)

    def matches(fold: int, rng: np.random.Generator) -> list[Array]:
        places = np.flatnonzero((fitter.halves == fold) & ~fitter.held_out)
        places = places[: MOST_VIEWS // (1 + len(copies.moves) if copies else 1)]
        images, poses = fitter.images(places, grid), fitter.poses[places, :1]
        poses.weights[...] = 1
        left = images.gains * (images.data - images.gains * volumes[1 - fold].expected(poses))
        own = poses.beside(copies.of(poses)) if copies else poses
        shape = len(places), max(own.weights.shape[1], -(-FEWEST_CONTROLS // len(places)))
        angles = rng.uniform(0, 2 * np.pi, shape)
        moves = DISPLACEMENT * radius * np.stack([np.cos(angles), np.sin(angles)], axis=2)
        # Other images' rotations, since how the blobs overlap depends on which views are common.
        turns = rng.choice(own.rotations.reshape(-1, 3, 3), shape)
        control = Poses.at(turns, poses.shifts + moves)
        noise = images.gains * complex_noise(len(left), left.shape[1], rng)
        pairs = (left, own), (left, control), (noise, control)
        return [lattice.matches(spectra, grid.band, at) for spectra, at in pairs]

    folds = fitter.problem.runtime.each(lambda task: matches(*task), enumerate(rng.spawn(2)))
    amounts, variances = _varying_directions(folds, most, forced, fitter.problem.runtime)
    if not len(amounts):
        return np.empty((0, *region.shape))
    modes = np.array([lattice.density(own, grid) * region for own in amounts])
    scales = np.sqrt(variances / ((volumes.seen(modes) ** 2).sum(axis=1) + 1e-300))
    return modes * scales[:, None, None, None]


def _varying_directions(
    folds: list[list[Array]], most: int, forced: bool, runtime: Runtime
) -> tuple[Array, Array]:
    """(k, d) amounts of the blobs, and the (k,) variance of an image along each.

    folds : the matches of each: in place, out of place, and of noise.
    """
    products = runtime.each(lambda m: m.T @ m / len(m), [m for own in folds for m in own])
    covariances = np.array(products, float).reshape(len(folds), -1, *products[0].shape)

    def leading(own: Array, *controls: Array) -> Array:
        control = np.mean(controls, axis=0)
        ridge = (RIDGE * np.trace(control) / len(own) + 1e-300) * np.eye(len(own))
        wanted = max(len(own) - most, 0), len(own) - 1
        vectors = scipy.linalg.eigh(own, control + ridge, subset_by_index=wanted)[1]
        return vectors[:, ::-1].astype(np.float32)

    excesses = []
    for matches, other in zip(folds, covariances[::-1], strict=True):
        directions = leading(*other)
        own, control, noise = ((m @ directions) ** 2 for m in matches)
        usual = np.maximum(control.mean(axis=0), NOISE_SHARE * noise.mean(axis=0))
        excesses.append(own / (usual + 1e-30) - 1)
    excess = np.concatenate(excesses)
    passed = [forced or is_significant(values, LEAST_VARIANCE) for values in excess.T]
    count = int(np.cumprod(passed).sum())
    directions = leading(*covariances.mean(axis=0)).T[:count] if count else np.empty(0)
    return directions, np.maximum(excess.mean(axis=0)[:count], LEAST_VARIANCE)
