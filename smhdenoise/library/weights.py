"""The matrices Ŵ^(m) of a graph, for any m and with no underflow at any ε.

They are those of `graph.weights`, computed on first use. Degrees are logarithms too, so D⁻¹Ŵ stays
exact where Ŵ and D themselves are below the smallest float.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from smhdenoise.arrays import Array
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.kernel import AngleGrid
from smhdenoise.graph.normalization import Normalization
from smhdenoise.graph.weights import SteerableKernel, log_row_sums, normalized
from smhdenoise.kernels.lanes import LOWEST_EXPONENT
from smhdenoise.library.alignment import align, centered

#: Which relative rotations of a pair count: all of them, the best one, or none.
Rotations = Literal["all", "best", "none"]

#: Bytes of phases kept between calls, and the most frequencies computed in one pass.
CACHE_BYTES = 1 << 29
BATCH = 16


@dataclass(frozen=True, eq=False)
class Weights:
    """Steps 2 to 5 of Algorithm 1, eqs. (44) to (47), on the given edges, computed on first use.

    x, m : (n, d) complex points and their (d,) angular frequencies.
    """

    x: Array
    m: Array
    edges: Edges
    epsilon: float
    n_angles: int
    mirrors: bool
    normalization: Normalization
    rotations: Rotations
    _batches: dict[int, Array] = field(default_factory=dict, init=False)

    def matrix(
        self, m: int, rows: Array | float = 0, columns: Array | float = 0
    ) -> sparse.csr_array:
        """diag(exp(rows))·Ŵ^(m)·diag(exp(columns)), (n, n) or with mirrors (n, 2n)."""
        n = self.edges.n
        shape = self.edges.matrix(self._shape(m))
        exponent = self._entry_sizes + np.repeat(np.broadcast_to(rows, n), np.diff(shape.indptr))
        exponent += np.broadcast_to(columns, n).take(shape.indices, mode="wrap")
        size = np.exp(exponent).astype(self.x.real.dtype)
        if size.dtype == np.float32:  # Keep denormals, which are slow, out of later products.
            size[exponent < exponent.max() + LOWEST_EXPONENT] = 0
        layout = (shape.indices.copy(), shape.indptr.copy())
        return sparse.csr_array((shape.data * size, *layout), shape=(n, n * (1 + self.mirrors)))

    def walk(self, m: int) -> sparse.csr_array:
        """D⁻¹·Ŵ^(m), which is I − S̃_m by eq. (48)."""
        return self.matrix(m, -self.log_degrees)

    @cached_property
    def log_degrees(self) -> Array:
        """log D after the normalisation, eq. (47), (n,) float64."""
        return log_row_sums(self.edges, self._sizes)

    @cached_property
    def _sizes(self) -> Array:
        """The log size of each edge, normalisation included."""
        if self.rotations == "all":
            logs, self._batches[0] = self._compute(0)
        else:
            loop = (self.edges.first == self.edges.second) & ~self.edges.mirrored
            logs = np.where(loop, 0, self._aligned[0]).astype(np.float64) / -self.epsilon
        return normalized(self.edges, logs, self.normalization)

    @cached_property
    def _entry_sizes(self) -> Array:
        return self.edges.matrix(self._sizes).data

    @cached_property
    def _aligned(self) -> tuple[Array, Array]:
        grid = AngleGrid(self.m, self.n_angles, self.x.real.dtype)
        return align(self._centered, grid, self.edges.first, self.edges.second, self.edges.mirrored)

    @cached_property
    def _centered(self) -> Array:
        return centered(self.x, self.m, self.mirrors)

    @cached_property
    def _batch_size(self) -> int:
        return int(np.clip(CACHE_BYTES // (len(self.edges) * self.x.itemsize), 1, BATCH))

    def _compute(self, batch: int) -> tuple[Array, Array]:
        order, edges = np.argsort(self.m, kind="stable"), self.edges
        wanted = batch * self._batch_size + np.arange(self._batch_size)
        kernel = SteerableKernel(self.m[order], self.epsilon, self.n_angles, wanted)
        x = self._centered.take(order, axis=1)
        return kernel(x, edges.first, x, edges.second, edges.mirrored)

    def _shape(self, m: int) -> Array:
        """The phase of each edge. It is real at m = 0 unless there are mirrors."""
        if self.rotations == "all":
            shape = self._summed_shape(m)
        else:
            shape = np.exp(1j * m * self._aligned[1]).astype(self.x.dtype)
        return shape.real if m == 0 and not self.mirrors else shape

    def _summed_shape(self, m: int) -> Array:
        """From the cache, which drops its oldest batch when full. Ŵ^(−m) is conj(Ŵ^(m))."""
        batch, row = divmod(abs(m), self._batch_size)
        if batch not in self._batches:
            while self._batches and sum(b.nbytes for b in self._batches.values()) > CACHE_BYTES / 2:
                del self._batches[next(iter(self._batches))]
            self._batches[batch] = self._compute(batch)[1]
        shape = self._batches[batch][row]
        return shape.conj() if m < 0 else shape
