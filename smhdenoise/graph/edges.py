"""The pairs that a graph joins, and the sparse matrices that live on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from smhdenoise.arrays import Array, complex_view
from smhdenoise.compiled.lanes import LANES
from smhdenoise.compiled.products import by_parts


@dataclass(frozen=True)
class Edges:
    """Unordered pairs among `n` points, each listed once with first ≤ second.

    A mirrored edge joins a point to the mirror image, conj(x), of the other. Only one triangle
    is kept because Ŵ_ji is conj(Ŵ_ij) on a plain edge and Ŵ_ij on a mirrored one.

    first, second : (n_edges,) int32 indices. mirrored : (n_edges,) bool.
    """

    n: int
    first: Array
    second: Array
    mirrored: Array

    def __len__(self) -> int:
        return len(self.first)

    @classmethod
    def all_pairs(cls, n: int, *, loops: bool, mirrors: bool) -> "Edges":
        """The paper's dense graph. Without loops it is debiased by eq. (57)."""
        first, second = (v.astype(np.int32) for v in np.triu_indices(n, 0 if loops else 1))
        mirrored = np.repeat([False, True][: 1 + mirrors], len(first))
        return cls(n, np.tile(first, 1 + mirrors), np.tile(second, 1 + mirrors), mirrored)

    @classmethod
    def from_neighbors(cls, near: Array, *, loops: bool) -> "Edges":
        """Join each point to its neighbours, and so them to it.

        near : (n, count) indices. j + n is the mirror image of j, and a negative entry is no one.
        """
        n = len(near)
        own = np.arange(n, dtype=np.int64)[:, None]
        if loops:
            near = np.hstack([near, own])
        mirrored, other = np.divmod(near, n)
        key = (np.minimum(own, other) * n + np.maximum(own, other)) * 2 + mirrored
        key = np.sort(key[near >= 0])
        key = key[np.diff(key, prepend=-1) > 0]
        first, second = np.divmod(key // 2, n)
        return cls(n, first.astype(np.int32), second.astype(np.int32), key % 2 == 1)

    def among(self, kept: Array) -> "Edges":
        """The edges between the points of an (n,) mask, which are numbered anew."""
        number = (np.cumsum(kept) - 1).astype(np.int32)
        inside = kept[self.first] & kept[self.second]
        first, second = number[self.first[inside]], number[self.second[inside]]
        return Edges(int(kept.sum()), first, second, self.mirrored[inside])

    def row_sums(self, values: Array) -> Array:
        """(n,) Σ_j value_ij, from (n_edges,) real values. Of Ŵ^(0), this is D in eq. (45)."""
        back = np.where(self.first != self.second, values, 0)
        return np.bincount(self.first, values, self.n) + np.bincount(self.second, back, self.n)

    def matrix(self, weights: Array) -> sparse.csr_array:
        """The matrix with these (n_edges,) complex weights, both triangles filled.

        It is (n, n) without mirrored edges. With them it is (n, 2n), [A B], and acts on x
        stacked over conj(x): see `multiply`.
        """
        edge, sign, columns, starts = self._layout
        data = weights.take(edge)
        if np.iscomplexobj(data):
            data.imag *= sign
        width = self.n * (2 if self.mirrored.any() else 1)
        return sparse.csr_array((data, columns, starts), shape=(self.n, width))

    @cached_property
    def _layout(self) -> tuple[Array, Array, Array, Array]:
        """For each stored entry its edge, the sign of its imaginary part and its column; and
        where the rows start. Columns come sorted, so SciPy never sorts the shared arrays."""
        back = np.flatnonzero(self.first != self.second)
        edge = np.concatenate([np.arange(len(self)), back])
        rows = np.concatenate([self.first, self.second[back]])
        columns = np.concatenate([self.second, self.first[back]])
        columns += self.mirrored[edge] * np.int32(self.n)
        conjugated = np.concatenate([np.zeros(len(self), bool), ~self.mirrored[back]])
        tagged = sparse.csr_array(
            (edge * 2 + conjugated, (rows, columns)), shape=(self.n, 2 * self.n)
        )
        tagged.sort_indices()
        sign = (1 - 2 * (tagged.data % 2)).astype(np.int8)
        return tagged.data // 2, sign, tagged.indices, tagged.indptr


def multiply(matrix: sparse.csr_array, x: Array) -> Array:
    """A·x + B·conj(x) for a matrix from `Edges.matrix`, and x of shape (n,) or (n, columns)."""
    x = x if matrix.shape[1] == len(x) else np.concatenate([x, x.conj()])
    if x.ndim == 1 or not matrix.dtype == x.dtype == np.complex64:
        return matrix @ x
    padded = np.zeros((len(x), x.shape[1] + -x.shape[1] % (LANES // 2)), np.complex64)
    padded[:, : x.shape[1]] = x
    rows, width = matrix.shape[0], 2 * padded.shape[1]
    parts = np.empty((2, rows, width), np.float32)
    by_parts(matrix.indptr, matrix.indices, matrix.data, rows, padded, width, parts)
    real, imaginary = complex_view(parts)[..., : x.shape[1]]
    return real + 1j * imaginary
