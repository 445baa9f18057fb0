"""Every point against every template, at every rotation: the workhorse of all searches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, blocks, real_view
from smhdenoise.compiled import scanning
from smhdenoise.compiled.lanes import LANES, LOWEST, padded

#: Correlations per tile: about what the L2 cache holds.
TILE_VALUES = 1 << 18
#: Images × shifts that a `Matcher` is best given at once.
SCANNED = 8192


class Scanner:
    """Re⟨x, template turned by α⟩ over a grid of angles, in float32: eqs. (49) and (50).

    templates : (t, d) complex. Pass their conjugates too in order to search mirror images.
    m : (d,) angular frequencies.
    n_angles : K.

    Columns are laid out as (frequency, slot), padded with zeros, so that the sums over l for
    all m are one stacked matrix product, and the sum over m is another.
    """

    def __init__(self, templates: Array, m: Array, n_angles: int) -> None:
        self.angles = 2 * np.pi * np.arange(n_angles) / n_angles
        distinct, self._row, counts = np.unique(m, return_inverse=True, return_counts=True)
        self._slot = np.empty(len(m), int)
        self._slot[np.argsort(m, kind="stable")] = np.concatenate([np.arange(c) for c in counts])
        self._shape = len(distinct), counts.max()
        laid = self._lay_out(templates)
        parts = np.stack([real_view(laid), real_view(1j * laid)], axis=1)
        self._templates = np.ascontiguousarray(parts.swapaxes(2, 3))
        self._table = real_view(np.exp(1j * np.outer(self.angles, distinct))).astype(np.float32)

    def _lay_out(self, x: Array) -> Array:
        laid = np.zeros((self._shape[0], len(x), self._shape[1]), np.complex64)
        laid[self._row, :, self._slot] = x.T
        return laid

    def tiles(self, x: Array) -> Iterator[tuple[slice, slice, Array]]:
        """Rows of (n, d) x, a range of templates, and their (K, rows, templates) correlations."""
        laid = real_view(self._lay_out(x))[:, None]
        count = self._templates.shape[-1]
        width = min(count, 512)
        for rows in blocks(len(x), TILE_VALUES // (width * len(self.angles))):
            for columns in blocks(count, width):
                c = laid[:, :, rows] @ self._templates[..., columns]
                values = self._table @ c.reshape(self._table.shape[1], -1)
                yield rows, columns, values.reshape(-1, *c.shape[2:])

    def peaks(self, x: Array) -> Array:
        """(n, t): the correlation of each row of (n, d) x with each template at the best angle."""
        out = np.empty((len(x), self._templates.shape[-1]), np.float32)
        for rows, columns, values in self.tiles(x):
            out[rows, columns] = values.max(axis=0)
        return out


@dataclass(frozen=True)
class Matches:
    """Log-likelihoods at the best angle, for n images that are each given at s shifts.

    values, which : (n, 2t) the best of each template and mirror image, and at which of the shifts.
    by_shift : (n, s) the best at each shift.
    """

    values: Array
    which: Array
    by_shift: Array

    def best(self, count: int) -> tuple[Array, Array, Array]:
        """The likeliest templates in falling order, their shifts and their values; (n, count)."""
        template = ranked(self.values, count)
        rows = np.arange(len(template))[:, None]
        return template, self.which[rows, template].astype(int), self.values[rows, template]


class Matcher:
    """How likely each template and its mirror image make an image, in compiled code.

    An image is amplitude × template + unit noise. `Scanner` is the plain version of the search.

    templates : (t, d) complex. m : ascending from 0 or more.
    n_angles : is rounded to a multiple of 8. The angles lie halfway between those of `Scanner`.
    bonus : (t,) or (2, t), added to the log-likelihood of each, or of each and its mirror image.
    """

    def __init__(
        self, templates: Array, m: Array, n_angles: int, bonus: Array | float = 0.0
    ) -> None:
        self._count, self._width = len(templates), padded(len(templates))
        tiles = np.zeros((self._width, len(m)), np.complex64)
        tiles[: self._count] = templates
        self._tiles = real_view(tiles).reshape(-1, LANES, len(m), 2).transpose(0, 2, 3, 1).copy()
        self._bonus = np.full((2, self._width), LOWEST, np.float32)
        self._bonus[:, : self._count] = bonus
        frequencies, quarter = np.arange(m.max() // 2 * 2 + 2), 2 * max((n_angles + 4) // 8, 1)
        self._ends = np.searchsorted(m, frequencies, side="right")
        angles = (np.arange(quarter) + 0.5) * np.pi / 2 / quarter
        self._table = real_view(np.exp(1j * np.outer(angles, frequencies))).astype(np.float32)

    def __call__(
        self, x: Array, energies: Array, contrast: float = 0.0, priors: Array | float = 0.0
    ) -> Matches:
        """x : (n, s, d). energies : (n, t) or (t,), the squared norms as the images see them.
        contrast : the standard deviation of the amplitude about 1. priors : (n, s) of the shifts.
        """
        (n, listed, d), count, ends = x.shape, self._count, self._ends
        assert d == ends[-1]
        wide, full = np.zeros((n, self._width), np.float32), np.empty((n, listed), np.float32)
        wide[:, :count], full[...] = energies, priors
        values = np.full((n, 2, self._width), LOWEST, np.float32)
        which, by_shift = np.zeros_like(values), np.full_like(full, LOWEST)
        own = self._tiles, self._width, ends, len(ends), self._table, len(self._table), self._bonus
        results = values, which, by_shift
        scanning.scan(*own, x, n, listed, full, wide, contrast**2, *results, 4 * LANES * len(ends))
        best, where = (v[..., :count].reshape(n, 2 * count) for v in (values, which))
        return Matches(best, where, by_shift)


def ranked(values: Array, count: int) -> Array:
    """(n, count): the columns of the largest in each row of (n, t) values, in falling order.

    For a few columns this is far quicker than `arrays.largest`.
    """
    out = np.empty((len(values), min(count, values.shape[1])), np.int64)
    if out.size:
        scanning.largest(values, *values.shape, out.shape[1], out, count)
    return out


def hexagonal(step: float, reach: float) -> Array:
    """(s, 2) shifts that cover a disc."""
    rows = int(reach / step / np.sqrt(0.75)) + 1
    i, j = np.mgrid[-rows : rows + 1, -rows : rows + 1].reshape(2, -1)
    shifts = step * np.column_stack([i * np.sqrt(0.75), j + i % 2 / 2])
    return shifts[np.hypot(*shifts.T) <= reach].astype(np.float32)


def with_mirrors(x: Array, mirrors: bool = True) -> Array:
    """The rows of (n, d) x followed, if wanted, by their mirror images: (2n, d)."""
    return np.concatenate([x, x.conj()]) if mirrors else x
