"""Pictures of a density, which is indexed (z, y, x) and centred on size // 2.

A picture looks along the first axis, from the side of index 0, as an image of a particle does.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.grid import along_axes
from smhdenoise.estimators.volume.poses.search import views
from smhdenoise.report.png import data_urls
from smhdenoise.robust import skew_sign

#: Pixels along the side of a projection or a section, and of a surface.
FLAT, SURFACE = 96, 192
#: Voxels along the side of a density that is turned or searched for its surface.
WORKING = 64
#: The surface encloses this share of the squared density.
ENCLOSED = 0.88
#: The pictures reach this many times as far from the centre as the surface does.
MARGIN = 1.15
#: The direction toward the light, as (up, left, out of the page).
LIGHT = np.array([0.4, 0.4, 0.82], np.float32)
#: The directions of view that are compared, and the voxels along a side while they are.
DIRECTIONS, COARSE = 150, 24


@dataclass(frozen=True)
class Picture:
    """`image` is a data URL."""

    image: str
    caption: str


def framing(densities: list[Array]) -> int:
    """The voxels along the side of a central cube that holds each density's surface in any view."""
    size, reach = len(densities[0]), 0.0
    for density in densities:
        inside = np.argwhere(density / surface_level(density) >= 1) - size // 2
        reach = max(reach, np.linalg.norm(inside, axis=1).max(initial=0) + 1)
    return min(size, max(2 * math.ceil(MARGIN * reach), size // 4))


def cropped(density: Array, side: int) -> Array:
    inner = slice(len(density) // 2 - side // 2, len(density) // 2 - side // 2 + side)
    return density[inner, inner, inner]


def resized(density: Array, size: int) -> Array:
    return along_axes(_interpolation(len(density), size), density)


def along_each_axis(density: Array) -> dict[str, Array]:
    """The density turned so that a picture looks along each axis. None is mirrored."""
    return {"z": density, "y": density.transpose(1, 2, 0), "x": density.transpose(2, 0, 1)}


def on_one_scale(images: dict[str, Array], *, signed: bool = False) -> list[Picture]:
    """Square images by caption. If they are `signed`, 0 is mid-grey."""
    stack = np.array(list(images.values()))
    matrix = _interpolation(stack.shape[1], FLAT)
    stack = matrix @ stack @ matrix.T
    black, white = float(stack.min()), float(stack.max())
    if signed:
        black, white = min(black, -white), max(white, -black)
    return [Picture(*one) for one in zip(data_urls(stack, black, white), images, strict=True)]


def surface_level(density: Array) -> float:
    """Where to draw the surface. It is negative for a particle that is darker than its ice."""
    sign = skew_sign(density)
    values = np.sort(np.maximum(sign * density.astype(float), 0), axis=None)[::-1]
    energy = np.cumsum(values**2)
    return sign * float(values[np.searchsorted(energy, ENCLOSED * energy[-1])]) or 1.0


def surface(density: Array, level: float, caption: str) -> Picture:
    """The shaded surface at which the density first reaches a level."""
    matrix = _interpolation(len(density), SURFACE)
    cube = matrix @ (density / np.float32(level)) @ matrix.T
    first = (cube >= 1).argmax(axis=0)
    before, after = (np.take_along_axis(cube, k[None], 0)[0] for k in (first - 1, first))
    hit = after >= 1
    depth = (first - np.clip((after - 1) / np.maximum(after - before, 1e-6), 0, 1)) / len(cube)
    depth = np.where(hit, depth, 1)
    down, right = np.gradient(depth * SURFACE)
    normals = np.stack([-down, -right, np.ones_like(down)], axis=2)
    lit = np.maximum(normals @ LIGHT, 0) / np.linalg.norm(normals, axis=2)
    nearness = np.clip(1 - 0.9 * (depth - depth.min()), 0.4, 1)
    grey = ndimage.gaussian_filter(np.where(hit, (0.25 + 0.75 * lit) * nearness, 0.08), 0.6)
    return Picture(data_urls(grey[None], 0, 1)[0], caption)


def plainest_view(change: Array) -> Array:
    """(3, 3) the rotation under which a difference map projects most strongly, and lies nearest."""
    small = resized(change, COARSE)
    # A projection's energy is that of a central plane of the spectrum, sampled twice as finely.
    power = np.abs(fft.fftshift(fft.fftn(small, (2 * COARSE,) * 3))) ** 2
    plane = np.mgrid[1 - COARSE : COARSE, 1 - COARSE : COARSE].reshape(2, -1).T
    plane = plane[np.hypot(*plane.T) < COARSE - 1]
    rotations = views(2 * DIRECTIONS)[:DIRECTIONS]
    points = np.moveaxis((plane @ rotations[:, :2])[..., ::-1], 2, 0) + COARSE
    best = rotations[ndimage.map_coordinates(power, points, order=1).sum(axis=1).argmax()]
    center = np.array(ndimage.center_of_mass(small.astype(float) ** 4 + 1e-300))[::-1] - COARSE // 2
    return best * np.array([[1], [-1], [-1]]) if best[2] @ center > 0 else best


def turned(density: Array, rotation: Array) -> Array:
    """The density as an image at this rotation sees it."""
    matrix, middle = rotation.T[::-1, ::-1], np.full(3, len(density) // 2)
    return ndimage.affine_transform(density, matrix, middle - matrix @ middle, order=2)


def _interpolation(old: int, new: int) -> Array:
    """(new, old): Fourier interpolation along one axis."""
    gaps = (np.arange(new)[:, None] - new // 2) / new - (np.arange(old) - old // 2) / old
    k = np.arange(1, (min(old, new) + 1) // 2, dtype=np.float32)
    waves = np.cos(2 * np.pi * gaps.astype(np.float32)[..., None] * k)
    return (1 + 2 * waves.sum(axis=2)) / old
