"""Where in its cube the particle is. All else is solvent, noise and the blur of its neighbours."""

from dataclasses import dataclass

import numpy as np
import scipy  # its modules load on first use, and a run without a volume needs none of these

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.grid import Grid, along_axes
from smhdenoise.robust import skew_sign

#: Voxels along a side of the grid on which the particle is outlined. It is blurred by one of them.
OUTLINE_VOXELS = 44
#: Its body is denser than this share of its densest part.
BODY_LEVEL = 0.25
#: A part that does not touch the largest belongs to the body if it has this share of its mass.
LEAST_PART = 0.02
#: The same among neighbours, which leave traces of their own.
LEAST_PART_IF_CROWDED = 0.15
#: As a share of the body's radius: how far beyond the body its detail may reach, and over how much
#: more it fades. Its coarse halo may reach twice as far.
MARGIN = 0.2
#: The widest radius of a volume, which must fit into the box with some solvent.
WIDEST_RADIUS = 0.47


@dataclass(frozen=True)
class Extent:
    """Before there is a volume: a radius that holds the particle and none of its neighbours, and
    whether they set it."""

    radius: float
    crowded: bool = False


@dataclass(frozen=True)
class Support:
    """mask, body : (size, size, size) from 0 to 1, with the particle's halo and without it.
    solvent : the weights, which sum to 1, of the voxels outside the mask.
    radius : of the sphere about the origin that holds the body.
    """

    mask: Array
    body: Array
    solvent: Array
    radius: float

    def apply(self, density: Array) -> Array:
        return (density - np.vdot(density, self.solvent)) * self.mask


def soft_sphere(grid: Grid, radius: float) -> Array:
    """(size, size, size) from 1 to 0, and a half at the radius."""
    return np.clip((radius - grid.radii) / (MARGIN * radius) + 0.5, 0, 1)


def find_support(grid: Grid, density: Array, extent: Extent) -> Support:
    bound, voxel = extent.radius, grid.span / OUTLINE_VOXELS
    coarse = (np.arange(OUTLINE_VOXELS) - OUTLINE_VOXELS // 2) * voxel
    blur = np.exp(-(((coarse[:, None] - grid.axis) / voxel) ** 2) / 2)
    smooth = along_axes(blur / blur.sum(axis=1, keepdims=True), density)
    radii = np.sqrt(coarse[:, None, None] ** 2 + coarse[:, None] ** 2 + coarse**2)
    smooth -= np.median(smooth[np.abs(radii - bound) < MARGIN / 2 * bound])
    smooth *= (radii < bound) * skew_sign(smooth[radii < bound])
    parts, _ = scipy.ndimage.label(smooth >= BODY_LEVEL * smooth.max())
    masses = np.bincount(parts.ravel(), smooth.ravel() * (parts.ravel() > 0))
    least = LEAST_PART_IF_CROWDED if extent.crowded else LEAST_PART
    body = (masses >= least * masses.max())[parts]
    radius = float(np.clip(radii[body].max(), MARGIN * bound, bound))
    outside = scipy.ndimage.distance_transform_edt(~body, voxel) / radius
    hats = np.maximum(1 - np.abs(grid.axis[:, None] - coarse) / voxel, 0)
    outside = along_axes(hats / hats.sum(axis=1, keepdims=True), outside) / MARGIN
    beyond_bound = (grid.radii - bound) / (MARGIN * radius) + 0.5
    mask, close = (
        np.cos(np.pi / 2 * np.clip(np.maximum(outside - margins, beyond_bound), 0, 1)) ** 2
        for margins in (2, 1)
    )
    # Among neighbours the solvent is taken just beside the particle: further out they raise it.
    solvent = (1 - mask) * (mask if extent.crowded else grid.radii < grid.span / 2 + voxel) + 1e-12
    return Support(mask, close, solvent / solvent.sum(), radius)
