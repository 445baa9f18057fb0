"""The global search: every image against the volume's views, at all angles in the plane."""

from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.alignment.pairs import PairGrid
from smhdenoise.alignment.posterior import KEPT_POSES, in_contention
from smhdenoise.alignment.prior import Prior
from smhdenoise.alignment.search import SHORTLIST, TemplateSearch, compressed_search
from smhdenoise.arrays import Array
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.poses.candidates import Candidates
from smhdenoise.observations.observed import Observations

#: In cycles per radius of the particle: the detail that tells most views apart.
VIEW_DETAIL = 4.4
#: A thorough search looks at this many times finer detail. The scan of shifts, which needs less,
#: looks at this many times coarser.
DETAIL_STEP = 1.4
#: The directions of view that are searched, over the square of that detail. Neighbouring ones then
#: differ by about half a period at the particle's rim.
VIEWS_PER_DETAIL = 30
#: Candidates nearer than this, in radians, would climb to the same pose. So three times as many are
#: looked at as are handed on.
SAME_PEAK = 0.3


@lru_cache(maxsize=8)
def views(count: int) -> Array:
    """(count, 3, 3) rotations whose directions of view cover the sphere evenly."""
    i = np.arange(count)
    tilt, rot = np.arccos(1 - (2 * i + 1) / count), i * np.pi * (3 - np.sqrt(5))
    return Rotation.from_euler("ZY", np.column_stack([rot, tilt])).inv().as_matrix()


def searched_views(detail: float, group: Array, share: float = 1.0) -> Array:
    """The rotations to search at this detail, or a share of them. Opposite views, which are mirror
    images, are left out, and so are the copies under a symmetry."""
    rotations = views(int(share * VIEWS_PER_DETAIL * detail**2))
    # They are those nearer to some one direction, off every axis, than their copies are.
    nearness = rotations[:, 2] @ (group @ views(len(rotations))[1, 2]).T
    slack = SAME_PEAK / np.sqrt(len(rotations))
    return rotations[nearness[:, 0] >= np.abs(nearness).max(axis=1) - slack]


def mean_slice_power(volume: Volume, gain: Array) -> Array:
    """(len(band),) the power of the volume's slices times a gain, over all directions of view."""
    slices = volume.grid.slices(volume.spectrum, views(VIEWS_PER_DETAIL))
    return (np.abs(slices) ** 2).mean(axis=0) * gain[: slices.shape[1]] ** 2


@lru_cache(maxsize=8)
def disc_basis(limit: float, radius: float, widest: float) -> SpectralBasis:
    return SpectralBasis.on_disc(limit, radius, widest)


def view_points(volume: Volume, rotations: Array, whitening: Array, basis: SpectralBasis) -> Array:
    """(n, d) the coefficients of the volume's slices, times the whitening."""
    count = len(basis.band)
    return basis.expand(volume.grid.slices(volume.spectrum, rotations, count) * whitening[:count])


def best_rotations(
    search: TemplateSearch, rotations: Array, z: Array, rows: Array | None, view: Array
) -> Array:
    """(n, 3, 3): the rotations at which these views best match these rows of coefficients.

    rotations : of the search's t templates. View t + j is what the side opposite view j shows.
    """
    mirrored, view = np.divmod(view, len(rotations))
    grid = PairGrid(search.basis.m, 8 * (int(search.basis.m.max()) + 1))
    angle = grid.compare(z, rows, search.points, view, mirrored=mirrored).angle
    cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
    x, y, along = rotations[view].swapaxes(0, 1)
    y, along = (v * (1 - 2 * mirrored)[:, None] for v in (y, along))
    return np.stack([cos * x + sin * y, cos * y - sin * x, along], axis=1)


class GlobalSearch:
    """A volume and a prior, ready for any number of images.

    A coarse scan of all shifts makes a shortlist, and a fine scan of those finds the poses.
    whitening : (p,) the factors from the volume's slices to the images' signal.
    radius : of the particle.
    """

    def __init__(
        self, volume: Volume, whitening: Array, radius: float, prior: Prior, thorough: bool = False
    ) -> None:
        def search(detail: float, rotations: Array) -> TemplateSearch:
            basis = disc_basis(min(detail / radius, volume.grid.limit), radius, volume.grid.limit)
            return compressed_search(basis, view_points(volume, rotations, whitening, basis), prior)

        detail = VIEW_DETAIL * DETAIL_STEP**thorough
        self._prior, self._rotations = prior, searched_views(detail, prior.group)
        self._fine = search(detail, self._rotations)
        self._grid = self._fine.shift_grid(prior.searched_reach)
        self._listed = min(SHORTLIST * (1 + thorough) - 1, len(self._grid))  # beside the hint
        #: Whether the shifts are worth a scan, or are all alike to the search.
        self.scans = len(self._grid) > 1
        if self.scans:
            coarse = detail / DETAIL_STEP
            self._coarse = search(coarse, searched_views(coarse, prior.group, share=0.5))

    def __call__(self, images: Observations, hints: Array, scan: bool = True) -> Poses:
        """(n, 2·KEPT_POSES) candidates.

        hints : (n, s, 2) shifts that are tried. scan : whether to look for further ones.
        """
        shifts, count = hints, 2 * KEPT_POSES
        if self.scans and scan:
            shifts = np.hstack([hints, self._coarse.shortlist(images, self._grid, self._listed)])
        z, matches = self._fine.match(images, shifts)
        view, which, value = matches.best(3 * count)
        which += np.arange(len(images))[:, None] * shifts.shape[1]
        near, z = in_contention(value), z.reshape(-1, z.shape[2])
        rotations = np.tile(np.eye(3, dtype=np.float32), (*view.shape, 1, 1))
        rotations[near] = best_rotations(self._fine, self._rotations, z, which[near], view[near])
        poses = Poses.at(rotations, shifts.reshape(-1, 2)[which])
        poses.weights[...] = near
        candidates = Candidates(poses, evidence=value)
        candidates.prune(np.inf, 0, count, SAME_PEAK, np.inf, self._prior.group)
        return candidates.first(count)[0]
