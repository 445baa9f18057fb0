"""Where in its cube the particle is. All else is solvent, noise and the blur of its neighbours."""

from dataclasses import dataclass

import numpy as np
import scipy  # its modules load on first use, and a run without a volume needs none of these

from smhdenoise.arrays import Array
from smhdenoise.volume.extent import Extent
from smhdenoise.volume.grid import Grid

#: Voxels along a side of the grid on which the particle is outlined.
COARSE = 40
#: The blur under which it is outlined, as a share of the cube.
BLUR = 0.02
#: Its body is denser than this share of its densest part.
THRESHOLD = 0.25
#: A part that does not touch the largest belongs to the body if it has this share of its mass:
#: for a particle on its own, and for one among neighbours.
SEPARATE = 0.02, 0.15
#: How far beyond the body its detail may reach, and how far its halo; and over how much more each
#: fades. All are shares of the body's radius.
MARGIN, HALO, EDGE = 0.2, 0.45, 0.2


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


def find_support(grid: Grid, density: Array, extent: Extent) -> Support:
    bound = extent.radius
    coarse = (np.arange(COARSE) - COARSE // 2) * grid.span / COARSE
    blur = np.exp(-(((coarse[:, None] - grid.axis) / (BLUR * grid.span)) ** 2) / 2)
    smooth = along_axes(blur / blur.sum(axis=1, keepdims=True), density)
    radii = np.sqrt(coarse[:, None, None] ** 2 + coarse[:, None] ** 2 + coarse**2)
    smooth -= np.median(smooth[np.abs(radii - bound) < 0.1 * bound])
    smooth *= (radii < bound) * np.sign((smooth[radii < bound].astype(float) ** 3).sum())
    parts, _ = scipy.ndimage.label(smooth >= THRESHOLD * smooth.max())
    masses = np.bincount(parts.ravel(), smooth.ravel() * (parts.ravel() > 0))
    body = (masses >= SEPARATE[extent.crowded] * masses.max())[parts]
    radius = float(np.clip(radii[body].max(), 0.08 * grid.span, bound))
    outside = scipy.ndimage.distance_transform_edt(~body, grid.span / COARSE) / radius
    hats = np.maximum(1 - np.abs(grid.axis[:, None] - coarse) * COARSE / grid.span, 0)
    outside = along_axes(hats / hats.sum(axis=1, keepdims=True), outside)
    cut = (grid.radii - bound) / (EDGE * radius) + 0.5
    mask, close = (
        np.cos(np.pi / 2 * np.clip(np.maximum((outside - reach) / EDGE, cut), 0, 1)) ** 2
        for reach in (HALO, MARGIN)
    )
    solvent = (1 - mask) * (grid.radii < 0.55 * grid.span) + 1e-12
    if extent.crowded:  # further out, the neighbours raise the level
        solvent = mask * (1 - mask) + 1e-12
    return Support(mask, close, solvent / solvent.sum(), radius)


def along_axes(matrix: Array, cube: Array) -> Array:
    """A matrix applied along each axis of a cube."""
    matrix, cube = matrix.astype(np.float32), cube.astype(np.float32)
    cube = matrix @ (cube @ matrix.T)
    return (matrix @ cube.reshape(len(cube), -1)).reshape((len(matrix),) * 3)
