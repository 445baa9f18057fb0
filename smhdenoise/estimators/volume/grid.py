"""A cube of voxels, and the oversampled cube of frequencies from which its slices are cut."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from smhdenoise.arrays import Array, complex_view, real_view
from smhdenoise.caching import cached_property
from smhdenoise.imaging.band import Band, band_of
from smhdenoise.kernels import slicing
from smhdenoise.kernels.jit import indices_within
from smhdenoise.kernels.lanes import padded, workspace
from smhdenoise.kernels.shells import add_by_shell, divide_damped

#: Steps of the spectrum for each cycle across the cube. Linear interpolation needs two.
OVERSAMPLING = 2
#: The side of a cube, over the radius that holds the particle: its diameter, and some solvent.
SPAN = 2.5


def span_for(radius: float) -> float:
    return min(SPAN * radius, 1.0)


@dataclass(frozen=True)
class Grid:
    """limit : the highest frequency that is held, in cycles per box.
    span : the side of the cube, as a share of the box.

    A spectrum is the mean over the voxels of density·exp(−2πik·x), so a density has the same values
    on every grid of one span.
    """

    limit: float
    span: float = 1.0

    def __reduce__(self) -> tuple[type, tuple[float, float]]:
        return Grid, (self.limit, self.span)

    @property
    def band(self) -> Band:
        return band_of(self.limit)

    @property
    def step(self) -> float:
        """Steps of the spectrum for each cycle per box."""
        return OVERSAMPLING * self.span

    @property
    def reach(self) -> int:
        return int(self.step * self.limit) + 2

    @property
    def size(self) -> int:
        """Voxels along a side."""
        return 2 * (self.reach // OVERSAMPLING) + 2

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of a spectrum."""
        return 2 * self.reach + 1, 2 * self.reach + 1, self.reach + 1

    @cached_property
    def axis(self) -> Array:
        """(size,) the place of each voxel along a side."""
        return ((np.arange(self.size) - self.size // 2) * self.span / self.size).astype(np.float32)

    @cached_property
    def radii(self) -> Array:
        """(size, size, size): each voxel's distance from the centre."""
        return np.sqrt(self.axis[:, None, None] ** 2 + self.axis[:, None] ** 2 + self.axis**2)

    @property
    def frequencies(self) -> Array:
        """|k| at each point of a spectrum."""
        k = (np.arange(-self.reach, self.reach + 1, dtype=np.float32) / self.step) ** 2
        squares = k[:, None, None] + k[:, None] + k[self.reach :]
        return np.sqrt(squares, out=squares)

    def points_within(self, frequency: float) -> tuple[Array, ...]:
        """The indices of the points of a spectrum below a low frequency."""
        near = min(int(self.step * frequency), self.reach)
        z, y, x = np.mgrid[-near : near + 1, -near : near + 1, : near + 1]
        inside = z**2 + y**2 + x**2 < (self.step * frequency) ** 2
        return z[inside] + self.reach, y[inside] + self.reach, x[inside]

    @cached_property
    def _shells(self) -> Array:
        """|k| rounded, for a flattened spectrum. All beyond the limit is one more shell."""
        k = self.frequencies.ravel()
        return np.rint(np.minimum(k, round(self.limit) + 1, out=k), out=k).astype(np.int16)

    def shell_means(self, values: Array) -> Array:
        """The mean over each shell within the limit of real values in the shape of a spectrum."""
        return self._shell_sums(values) / self._sizes

    def _shell_sums(self, values: Array) -> Array:
        assert values.shape == self.shape
        sums = np.zeros(round(self.limit) + 2)
        add_by_shell(values.ravel(), self._shells, sums)
        return sums[:-1]

    @cached_property
    def _sizes(self) -> Array:
        return np.maximum(self._shell_sums(np.ones(self.shape, np.float32)), 1)

    def solved(self, values: Array, weights: Array, damping: Array) -> Array:
        """The density of a back-projection. damping : is added to the weights of each shell."""
        assert values.shape == weights.shape == self.shape and len(damping) == len(self._sizes)
        spectrum, table = np.empty(self.shape, np.complex64), np.append(damping + 1e-30, np.inf)
        divide_damped(values.ravel(), weights.ravel(), self._shells, table, spectrum.ravel())
        return self.density(spectrum, 1)

    def transform(self, density: Array, blur: int = 0) -> Array:
        """The spectrum of a density on any grid of this span.

        blur : how often it is to be convolved with the kernel of linear interpolation. −1 undoes
            what slicing will do, and 1 does what back-projection does.
        """
        size, waves = len(density), _waves(self.reach, len(density), blur) / len(density)
        along_x = np.ascontiguousarray(waves[self.reach :].T)
        half = complex_view(density.astype(np.float32).reshape(-1, size) @ real_view(along_x))
        planes = waves @ half.reshape(size, size, -1)
        return (waves @ planes.reshape(size, -1)).reshape(self.shape)

    def density(self, spectrum: Array, blur: int = 0) -> Array:
        """The inverse of `transform`, on this grid."""
        waves = _waves(self.reach, self.size, -blur) / OVERSAMPLING
        back = waves.conj().T
        planes = (back @ spectrum.reshape(len(waves), -1)).reshape(self.size, len(waves), -1)
        half = (back @ planes).reshape(-1, self.reach + 1)
        half[:, 1:] *= 2
        along_x = np.ascontiguousarray(waves[self.reach :].T)
        return (real_view(half) @ real_view(along_x).T).reshape((self.size,) * 3)

    def resampled(self, density: Array) -> Array:
        """A density of any grid of this span, on this one: `density` of its `transform`."""
        there, back = _waves(self.reach, len(density), 0), _waves(self.reach, self.size, 0).conj().T
        return along_axes((back @ there).real / (OVERSAMPLING * len(density)), density)

    def plane(self, count: int, mode_count: int = 0) -> Array:
        """The first frequencies of the band, as `kernels.slicing` wants them."""
        return _plane(self.limit, self.step, count, mode_count)

    def slices(
        self,
        spectrum: Array,
        rotations: Array,
        count: int | None = None,
        shifts: Array | None = None,
    ) -> Array:
        """(n, count) complex64 at the band's first frequencies, given `transform(density, −1)`."""
        n = len(rotations)
        out = np.zeros((n, len(self.band) if count is None else count), np.complex64)
        self.add_slices(out, np.arange(n), spectrum[None], np.ones((n, 1)), rotations, shifts)
        return out

    def add_slices(
        self,
        out: Array,
        rows: Array,
        spectra: Array,
        factors: Array,
        rotations: Array,
        shifts: Array | None = None,
    ) -> None:
        """Add to these n rows of a complex64 array, as far as it and the band go, the slices of
        combinations of some spectra, with (n, len(spectra)) factors and moved by (n, 2) shifts."""
        n, width = len(rows), out.shape[1]
        assert spectra.shape[1:] == self.shape and factors.shape == (n, len(spectra))
        assert indices_within(rows, len(out))
        count = min(width, len(self.band))
        plane = self.plane(count)
        shifts = np.zeros((n, 2), np.float32) if shifts is None else shifts / self.step
        cubes, poses = spectra.reshape(len(spectra), -1), (rotations, shifts, factors, rows)
        work = slicing.work_arrays(count)
        slicing.add_slices(cubes, self.reach, plane, count, *poses, out, *work)

    def insert(
        self,
        sums: Array,
        images: tuple[Array, Array],
        rows: Array,
        models: Array | None,
        factors: Array,
        rotations: Array,
        shifts: Array,
    ) -> None:
        """The adjoint of `add_slices`, into (..., 3) float32 sums that `unpacked` completes.

        images : (..., p) data and gains, of which these n rows are centred from their shifts.
        models : (n, p), or None for 0. factors : (n, 2) a and b.
        It adds the values gain·(a·data − gain·model), and the weights b·gain².
        """
        count = images[0].shape[1]
        models = np.empty((0, count), np.complex64) if models is None else models
        assert sums.shape == (*self.shape, 3) and models.shape[1] == images[1].shape[1] == count
        assert sums.flags.c_contiguous and indices_within(rows, len(images[0]))
        plane, poses = self.plane(count), (rotations, shifts / self.step, factors, rows)
        work = slicing.work_arrays(count)
        slicing.insert(self.reach, plane, *poses, *images, models, sums.reshape(-1, 3), *work)


def inserted(
    grid: Grid, images: tuple[Array, Array], rotations: Array, shifts: Array | None = None
) -> Array:
    """The sums of `Grid.insert` for n images, each once and in full."""
    n, sums = len(rotations), np.zeros((*grid.shape, 3), np.float32)
    shifts = np.zeros((n, 2)) if shifts is None else shifts
    grid.insert(sums, images, np.arange(n), None, np.ones((n, 2)), rotations, shifts)
    return sums


@lru_cache(maxsize=64)
def _plane(limit: float, step: float, count: int, mode_count: int) -> Array:
    plane, band = workspace(3, padded(count)), band_of(limit)
    plane[:2, :count] = step * np.array([band.ky[:count], band.kx[:count]])
    plane[2, :mode_count] = 1
    return plane


def completed(sums: Array) -> Array:
    """Add the share of the other half space to a back-projection, in place."""
    sums[:, :, 0] += sums[::-1, ::-1, 0] * np.array([1, -1, 1], np.float32)
    return sums


def unpacked(sums: Array) -> tuple[Array, Array]:
    """The values and the weights of a back-projection, once it is `completed`."""
    return apart(completed(sums.copy()))


def apart(sums: Array) -> tuple[Array, Array]:
    """The same of one that is complete already."""
    return sums[..., :2].view(np.complex64)[..., 0].copy(), sums[..., 2].copy()


@lru_cache(maxsize=32)
def _waves(reach: int, size: int, blur: int) -> Array:
    """(2·reach + 1, size): exp(−2πik·x) along one axis, times the taper of `blur`."""
    x = (np.arange(size) - size // 2) / (OVERSAMPLING * size)
    steps = np.arange(-reach, reach + 1)[:, None]
    # Beyond the voxels' own Nyquist frequency the waves would repeat the lower ones.
    waves = np.exp(-2j * np.pi * steps * x) * (np.abs(steps) < OVERSAMPLING * size / 2)
    return (waves * np.sinc(x) ** (2 * blur)).astype(np.complex64)


def by_direction(directions: Array) -> Array:
    """An order of (n, 3) unit vectors in which one plane mostly follows a like one, and so finds
    its cells in the cache."""
    x, y, z = (directions * np.copysign(1, directions[:, 2:])).T
    zone = np.floor(np.arccos(z.clip(0, 1)) * np.sqrt(len(z) / (2 * np.pi)))
    return np.lexsort((np.arctan2(y, x), zone))


def along_axes(matrix: Array, cube: Array) -> Array:
    """A matrix applied along each axis of a cube."""
    # The far tails of a Gaussian would be denormal numbers, with which the products are slow.
    matrix = (matrix * (np.abs(matrix) > 1e-10 * np.abs(matrix).max())).astype(np.float32)
    cube = cube.astype(np.float32, copy=False)
    cube = matrix @ (cube @ matrix.T)
    return (matrix @ cube.reshape(len(cube), -1)).reshape((len(matrix),) * 3)
