"""Every point against every template, at every rotation: the workhorse of all searches."""

from collections.abc import Iterator

import numpy as np

from smhdenoise.arrays import Array, blocks, real_view

#: Correlations per tile: about what the L2 cache holds.
TILE_VALUES = 1 << 18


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


class CompiledScanner:
    """`Scanner.peaks`, several times as fast, for searches that repay the loading of Numba.

    m : ascending from 0 or more. n_angles : is rounded to a multiple of 4.
    """

    def __init__(self, templates: Array, m: Array, n_angles: int) -> None:
        from smhdenoise.compiled.lanes import LANES

        self._count, frequencies = len(templates), np.arange(m.max() // 2 * 2 + 2)
        padded = np.pad(templates.astype(np.complex64), ((0, -len(templates) % LANES), (0, 0)))
        self._tiles = real_view(padded).reshape(-1, LANES, len(m), 2).transpose(0, 2, 3, 1).copy()
        self._ends = np.searchsorted(m, frequencies, side="right")
        angles = np.linspace(0, np.pi / 2, (n_angles + 2) // 4 + 1)
        self._table = real_view(np.exp(1j * np.outer(angles, frequencies))).astype(np.float32)

    def peaks(self, x: Array) -> Array:
        from smhdenoise.compiled.scanning import peaks

        arrays = real_view(x.astype(np.complex64, copy=False)), self._tiles, self._ends, self._table
        # Read-only arrays, as they arrive on a worker, would be compiled for anew.
        return peaks(*(np.require(a, None, "W") for a in arrays))[:, : self._count]


def with_mirrors(x: Array, mirrors: bool = True) -> Array:
    """The rows of (n, d) x followed, if wanted, by their mirror images: (2n, d)."""
    return np.concatenate([x, x.conj()]) if mirrors else x
