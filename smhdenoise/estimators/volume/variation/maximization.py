"""The least-squares volumes of the coordinates, from the sums of a pass over the images.

The views do not depend on the coordinates. So in a basis in which the coordinates are uncorrelated,
each volume is found alone, just as a rigid one is.
"""

from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array, complex_view
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.grid import along_axes
from smhdenoise.estimators.volume.reconstruction import solve
from smhdenoise.estimators.volume.support import Support
from smhdenoise.estimators.volume.variation.expectation import Sums
from smhdenoise.estimators.volume.variation.volumes import Volumes, root
from smhdenoise.runtime import Runtime

#: A coordinate is taken to be resolved by at least this share of its variance, or noise alone would
#: set its volume.
LEAST_RESOLVED = 0.02
#: The modes are taken to lie where the product of the folds' modes, blurred by this share of the
#: particle's radius, reaches this share of its peak. Elsewhere they count as outskirts.
REGION_BLUR, REGION_LEVEL = 0.12, 0.1


def maximize(
    old: Volumes, sums: list[Sums], support: Support, group: Array, runtime: Runtime
) -> Volumes:
    """sums : of each fold, against the other's volumes. group : the symmetry of the modes."""
    grid, size, count = old.grid, old.count + 1, sum(own.count for own in sums)
    resolved, whole = (
        (getattr(sums[0], k) + getattr(sums[1], k)) / count for k in ("resolved", "whole")
    )
    origin = resolved[0, 1:] / resolved[0, 0]
    scatter = resolved[1:, 1:] - resolved[0, 0] * np.outer(origin, origin)
    axes = root(scatter + LEAST_RESOLVED * np.eye(old.count))
    axes = np.linalg.eigh(axes @ old.metric() @ axes)[1].T @ axes
    inverse, start = np.linalg.inv(axes), old.in_basis(origin, axes, None)
    matrix = np.zeros((size, size), np.complex64)
    matrix[0, 0], matrix[0, 1:], matrix[1:, 1:] = 1 / resolved[0, 0], -origin @ inverse, inverse
    values = [complex_view(own.cube[:, : 2 * size]) @ matrix for own in sums]
    weights = [own.cube[:, 2 * size].reshape(grid.shape) for own in sums]
    support = _where_it_varies(old, support)
    nothing = Volume(grid, np.zeros_like(old.rigid[0]))

    def solved(k: int) -> Array:
        # Among a symmetry's copies each image chooses the one that matches the mean's noise best,
        # and would hand that noise back.
        if k == 0 and old.copies:
            return start.changes[:, 0]
        cubes = []
        for fold in (0, 1):
            met = start.changes[1 - fold, k] + (k == 0) * (old.rigid[1 - fold] - old.rigid[fold])
            own = values[fold][:, k].reshape(grid.shape) + weights[fold] * grid.transform(met, 1)
            cubes.append(np.stack([own.real, own.imag, weights[fold]], axis=3))
        found = solve(cubes, nothing, support, group)
        return np.array([one.density for one in (*found.folds, found.whole)])

    new = replace(start, changes=np.stack(runtime.each(solved, range(size)), axis=1))
    if not old.manifold:
        # Gaussian coordinates keep a mean of 0 and a variance of 1.
        spread = root(whole[1:, 1:] - resolved[0, 0] * np.outer(origin, origin))
        return new.in_basis(np.zeros(old.count), spread @ inverse, None)
    shares = sums[0].places + sums[1].places
    shares = shares / shares.sum()
    middle = shares @ old.manifold.places
    spread = np.sqrt(shares @ (old.manifold.places - middle) ** 2) + 1e-9
    manifold = replace(old.manifold, places=(old.manifold.places - middle) / spread, shares=shares)
    return new.in_basis((middle - origin) @ inverse, spread[:, None] * inverse, manifold)


def _where_it_varies(volumes: Volumes, support: Support) -> Support:
    """A mode is mostly confined to a part of the molecule, and stands out of the noise there."""
    grid, width = volumes.grid, REGION_BLUR * support.radius
    blur = np.exp(-(((grid.axis[:, None] - grid.axis) / width) ** 2) / 2)
    power = along_axes(blur, (volumes.changes[0, 1:] * volumes.changes[1, 1:]).sum(axis=0))
    region = np.clip(power / (REGION_LEVEL * power.max() + 1e-30), 0, 1)
    return replace(support, body=support.body * region * region * (3 - 2 * region))
