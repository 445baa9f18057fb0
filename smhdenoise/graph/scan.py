"""Every point against every other at every rotation, by matrix products, for exact searches."""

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
