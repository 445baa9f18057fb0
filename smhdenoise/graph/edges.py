"""The pairs that a graph joins, and the sparse matrices that live on them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.caching import cached_property
from smhdenoise.errors import InputError
from smhdenoise.kernels.lanes import padded, workspace
from smhdenoise.kernels.sparse import lay_out, row_sums, take_entries, times_columns
from smhdenoise.runtime import Runtime

if TYPE_CHECKING:
    from scipy import sparse


#: The fewest edges in a task of `row_sums`.
SUMMED = 1 << 17
#: Each has two entries in a matrix, which are counted in 32 bits.
MOST_EDGES = 1 << 30


class Compressed(NamedTuple):
    """The arrays of a complex64 `sparse.csr_array`."""

    data: Array
    indices: Array
    indptr: Array
    shape: tuple[int, int]


@dataclass(frozen=True)
class Edges:
    """Unordered pairs among `n` points, each listed once with first ≤ second.

    The plain ones are sorted by first and then by second, and so are the mirrored.

    A mirrored edge joins a point to the mirror image, conj(x), of the other. Only one triangle
    is kept because Ŵ_ji is conj(Ŵ_ij) on a plain edge and Ŵ_ij on a mirrored one.

    first, second : (n_edges,) int32 indices. mirrored : (n_edges,) bool.
    """

    n: int
    first: Array
    second: Array
    mirrored: Array

    def __post_init__(self) -> None:
        """The kernels check no index, and these may come from a file."""
        if len(self.first) >= MOST_EDGES:
            raise InputError(f"A graph can have {MOST_EDGES:,} edges at most. Use fewer neighbors.")
        ends = self.first, self.second
        if not (
            self.first.shape == self.second.shape == self.mirrored.shape
            and self.mirrored.dtype == bool
            and all(0 <= end.min(initial=0) <= end.max(initial=0) < max(self.n, 1) for end in ends)
        ):
            raise ValueError("the edges are not those of the graph's points")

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
        if loops:
            near = np.column_stack([near, np.arange(n)])
        # One number for each edge, which sorts as the edges do. That of no one is negative.
        own, mirrored = np.arange(n)[:, None], near >= n
        other = near - n * mirrored
        keys = ((np.minimum(own, other) << 32) + 2 * np.maximum(own, other) + mirrored).ravel()
        keys.sort()
        keys = keys[np.searchsorted(keys, 0) :]
        keys = np.concatenate([keys[:1], keys[1:][keys[1:] != keys[:-1]]])
        low = keys.astype(np.uint32)
        return cls(n, (keys >> 32).astype(np.int32), (low >> 1).astype(np.int32), (low & 1) > 0)

    def among(self, kept: Array) -> "Edges":
        """The edges between the points of an (n,) mask, which are numbered anew."""
        number = (np.cumsum(kept) - 1).astype(np.int32)
        inside = kept[self.first] & kept[self.second]
        first, second = number[self.first[inside]], number[self.second[inside]]
        return Edges(int(kept.sum()), first, second, self.mirrored[inside])

    def row_sums(
        self, values: Array, factors: Array | None = None, runtime: Runtime | None = None
    ) -> Array:
        """(n,) Σ_j value_ij·factor_j, from (n_edges,) real values and any (n,) factors.

        Of Ŵ^(0), this is D in eq. (45).
        """
        factors = np.ones(self.n) if factors is None else factors
        assert values.shape == self.first.shape and factors.shape == (self.n,)

        def of_block(part: slice) -> Array:
            out, own = np.zeros(self.n), (self.first[part], self.second[part], values[part])
            row_sums(*own, factors, out)
            return out

        parts = blocks(len(self), max(SUMMED, 4 * self.n))
        return sum(
            runtime.each(of_block, parts) if runtime else map(of_block, parts), np.zeros(self.n)
        )

    def matrix(self, weights: Array) -> "sparse.csr_array":
        """The matrix with these (n_edges,) complex weights, both triangles filled.

        It is (n, n) without mirrored edges. With them it is (n, 2n), [A B], and acts on x
        stacked over conj(x): see `multiply`.
        """
        from scipy import sparse  # slow to load, and the default filter needs only `compressed`

        edge, sign, columns, starts = self._layout
        data = weights.take(edge)
        if np.iscomplexobj(data):
            data.imag *= sign
        return sparse.csr_array((data, columns, starts), shape=self._shape)

    def compressed(self, weights: Array) -> Compressed:
        """The same in complex64, for `multiply` alone."""
        edge, sign, columns, starts = self._layout
        assert weights.shape == self.first.shape
        data = np.empty(len(edge), np.complex64)
        take_entries(weights, edge, sign, data)
        return Compressed(data, columns, starts, self._shape)

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return self.n, self.n * (2 if self.mirrored.any() else 1)

    @cached_property
    def _layout(self) -> tuple[Array, Array, Array, Array]:
        """For each stored entry its edge, the sign of its imaginary part and its column; and
        where the rows start. Columns come sorted, so SciPy never sorts the shared arrays."""
        side = 2 * self.mirrored.view(np.int8)
        back = (4 * self.second + side)[self.first != self.second]
        counts = sum(
            np.bincount(v, minlength=4 * self.n) for v in (back, 4 * self.first + side + 1)
        )
        starts = np.append(0, np.cumsum(counts)).astype(np.int32)
        edge, columns = np.empty((2, starts[-1]), np.int32)
        sign, own = np.empty(starts[-1], np.int8), (self.first, self.second, self.mirrored)
        lay_out(*own, starts[:-1].reshape(-1, 4).copy(), edge, sign, columns)
        return edge, sign, columns, starts[::4].copy()


def multiply(matrix: "sparse.csr_array | Compressed", x: Array) -> Array:
    """A·x + B·conj(x) for a matrix from `Edges.matrix`, and x of shape (n,) or (n, columns)."""
    mirrors = matrix.shape[1] != len(x)
    if not isinstance(matrix, Compressed) and not (x.ndim == 2 and matrix.dtype == x.dtype == "c8"):
        return matrix @ (np.concatenate([x, x.conj()]) if mirrors else x)
    (n, used), width = x.shape, padded(2 * x.shape[1])
    assert matrix.shape == (n, n * (1 + mirrors))
    columns, out = workspace(matrix.shape[1], width), np.empty((n, used), np.complex64)
    stacked = columns.view(np.complex64).reshape(1 + mirrors, n, width // 2)
    stacked[0, :, :used] = x
    np.conjugate(stacked[0], out=stacked[1:])
    times_columns(matrix.indptr, matrix.indices, matrix.data, columns, out, workspace(2, width))
    return out
