"""The global search: every image against the volume's views, at all angles in the plane."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array, blocks
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.basis.spectral import SpectralBasis, mix
from smhdenoise.graph.pairs import PairGrid
from smhdenoise.graph.scan import SCANNED, Matcher, Matches, hexagonal, ranked
from smhdenoise.volume.model import Observations, Poses, Prior, Volume
from smhdenoise.volume.poses.candidates import Candidates

#: The share of the views' power, beyond that of their mean, that the components of the coarse and
#: of the fine scan keep.
COARSE_POWER, FINE_POWER = 0.92, 0.97
#: The spacing of scanned shifts, in periods of the views' root-mean-square frequency.
SHIFT_STEP = 0.27
#: The search reaches this many standard deviations of the shifts.
REACH = 3.5
#: The views that are looked at for each image, and the candidates that are handed on.
LOOKED_AT, CANDIDATES = 24, 8
#: A view is passed over if it lacks so many nats, and this share of the best one's.
MARGIN, MARGIN_SHARE = 8.0, 0.12
#: A shift beside a better one is put back by this many times what it lacks.
CROWDING = 1.0
#: Candidates nearer than this, in radians, would climb to the same pose.
SAME_PEAK = 0.3


@dataclass(frozen=True)
class Effort:
    """A coarse scan of all shifts makes a shortlist, and a fine scan of those finds the poses.

    coarse, fine : their band limits × the particle's radius.
    """

    coarse: float
    coarse_views: int
    shortlist: int
    fine: float
    fine_views: int


QUICK, THOROUGH = Effort(3.0, 120, 3, 4.4, 600), Effort(4.2, 300, 8, 6.0, 1000)


@lru_cache(maxsize=8)
def views(count: int) -> Array:
    """(count, 3, 3) rotations whose directions of view cover the sphere evenly."""
    i = np.arange(count)
    tilt, rot = np.arccos(1 - (2 * i + 1) / count), i * np.pi * (3 - np.sqrt(5))
    return Rotation.from_euler("ZY", np.column_stack([rot, tilt])).inv().as_matrix()


@lru_cache(maxsize=8)
def disc_basis(limit: float, radius: float, widest: float) -> SpectralBasis:
    return SpectralBasis.on_disc(limit, radius, widest)


class Projections:
    """A volume's views in a steerable basis. View t + j is the mirror image of view j, which is
    what the opposite side shows.

    gain : (p,) the root mean square of the images' gains, which depends on |k| alone.
    share : of the views' power, to keep in their principal components.
    """

    def __init__(
        self,
        volume: Volume,
        rotations: Array,
        gain: Array,
        basis: SpectralBasis,
        share: float = 1.0,
    ) -> None:
        self.rotations, self.band = rotations, basis.band
        self._gain = np.maximum(gain[: len(basis.band)], 1e-30)
        spectra = volume.grid.slices(volume.spectrum, rotations, len(basis.band)) * self._gain
        points = basis.expand(spectra)
        if share < 1:
            m, mixture = _principal(points, basis.m, share)
            basis, points = basis.mixed(m, mixture), mix(points, mixture)
        self.basis, self.points = basis, points
        self._by_ring = np.abs(basis.synthesize(points)) ** 2 @ basis.band.rings
        self._matcher = Matcher(points, basis.m, 3 * int(basis.m.max()) + 4)
        self._angles = PairGrid(basis.m, 8 * int(basis.m.max()) + 8)

    @property
    def frequency(self) -> float:
        """The root mean square frequency of the views."""
        power = self._by_ring.sum(axis=0) + 1e-30
        return float(np.sqrt(power @ np.arange(len(power)) ** 2 / power.sum()))

    def expand(self, images: Observations, shifts: Array) -> Array:
        """(n, s, d): the images centred by (n, s, 2) shifts, or all by the same (s, 2)."""
        count = len(self.band)
        spectra = images.data[:, :count] * (images.gains[:, :count] / self._gain)
        return self.basis.expand_at(spectra, shifts)

    def likelihoods(
        self, images: Observations, z: Array, amplitude: float, priors: Array | float = 0.0
    ) -> Matches:
        """At the best angle and amplitude, given `expand` and the (n, s) priors of its shifts."""
        power = self.band.ring_means((images.gains[:, : len(self.band)] / self._gain) ** 2)
        return self._matcher(z, power @ self._by_ring.T, amplitude, priors)

    def turned(self, z: Array, rows: Array | None, view: Array) -> Array:
        """(n, 3, 3): the rotations at which these views best match these rows of coefficients."""
        mirrored, view = np.divmod(view, len(self.points))
        angle = self._angles.compare(z, rows, self.points, view, mirrored=mirrored).angle
        cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
        x, y, along = self.rotations[view].swapaxes(0, 1)
        y, along = (v * (1 - 2 * mirrored)[:, None] for v in (y, along))
        return np.stack([cos * x + sin * y, cos * y - sin * x, along], axis=1)


class GlobalSearch:
    """A volume and a prior, ready for any number of images.

    gain : as for `Projections`. radius : of the particle.
    """

    def __init__(
        self, volume: Volume, gain: Array, radius: float, prior: Prior, effort: Effort
    ) -> None:
        def templates(fineness: float, count: int, share: float) -> Projections:
            basis = disc_basis(min(fineness / radius, volume.grid.limit), radius, volume.grid.limit)
            return Projections(volume, _asymmetric(views(count), prior.group), gain, basis, share)

        self._prior, self._fine = prior, templates(effort.fine, effort.fine_views, FINE_POWER)
        reach = min(REACH * prior.shift, prior.reach)
        self._shifts = hexagonal(max(SHIFT_STEP / self._fine.frequency, reach / 8), reach)
        apart = np.linalg.norm(self._shifts[:, None] - self._shifts, axis=2)
        self._around = np.argsort(apart, axis=0, kind="stable")[:7]
        self._length, scanned = min(effort.shortlist, len(self._shifts)), len(self._shifts) > 1
        self._coarse = (
            templates(effort.coarse, effort.coarse_views, COARSE_POWER) if scanned else None
        )

    def __call__(self, images: Observations, hints: Array, scan: bool = True) -> Poses:
        """(n, CANDIDATES) poses.

        hints : (n, s, 2) shifts that are tried. scan : whether to look for further ones.
        """
        n, prior, fine = len(images), self._prior, self._fine
        shifts, rows = hints, np.arange(n)[:, None]
        if self._coarse and scan:
            shifts = np.concatenate([shifts, self._shortlist(self._coarse, images)], axis=1)
        z = fine.expand(images, shifts)
        found = fine.likelihoods(images, z, prior.amplitude, self._shift_prior(shifts))
        view, which, peak = found.best(LOOKED_AT)
        which += rows * shifts.shape[1]
        # A grid point misses its peak by up to a share of the peak's height.
        near = peak >= peak[:, :1] - MARGIN - MARGIN_SHARE * np.abs(peak[:, :1])
        rotations = np.zeros((*view.shape, 3, 3), np.float32)
        rotations[near] = fine.turned(z.reshape(-1, z.shape[2]), which[near], view[near])
        rotations[~near] = np.eye(3)
        poses = Poses.at(rotations, shifts.reshape(-1, 2)[which])
        poses.weights[...] = near
        candidates = Candidates(poses, evidence=peak)
        candidates.prune(np.inf, 0, CANDIDATES, SAME_PEAK, np.inf, prior.group)
        return candidates.first(CANDIDATES)[0]

    def _shift_prior(self, shifts: Array) -> Array:
        return (shifts**2).sum(axis=-1) / (-2 * self._prior.shift**2)

    def _shortlist(self, coarse: Projections, images: Observations) -> Array:
        """(n, shortlist, 2): the likeliest of the scanned shifts."""
        value = np.empty((len(images), len(self._shifts)), np.float32)
        for rows in blocks(len(images), SCANNED // len(self._shifts)):
            some = images.take(rows)
            z = coarse.expand(some, self._shifts)
            value[rows] = coarse.likelihoods(some, z, self._prior.amplitude).by_shift
        value = value + self._shift_prior(self._shifts)
        # The slopes of one high peak must not crowd out a lower peak elsewhere.
        around = value.T[self._around].max(axis=0).T
        return self._shifts[ranked(value - CROWDING * (around - value), self._length)]


def _principal(points: Array, m: Array, share: float) -> tuple[Array, Array]:
    """The frequencies and the (d', d) mixture of the components that tell the points apart."""
    mixture, power = np.zeros((len(m), len(m)), np.float32), np.empty(len(m))
    for _, c in columns_by_frequency(m):
        power[c], vectors = np.linalg.eigh((points[:, c].conj().T @ points[:, c]).real)
        mixture[c, c] = vectors.T
    order = np.argsort(-power)
    count = 2 + np.searchsorted(np.cumsum(power[order[1:]]), share * power[order[1:]].sum())
    kept = np.sort(order[:count])
    return m[kept], mixture[kept]


def _asymmetric(rotations: Array, group: Array) -> Array:
    """The views that lie nearer to some one direction than their copies under the symmetry do,
    and than the opposites of those."""
    nearness = rotations[:, 2] @ (group @ np.array([0.13, 0.07, 0.99])).T
    return rotations[nearness[:, 0] >= np.abs(nearness).max(axis=1) - 0.3 / np.sqrt(len(rotations))]
