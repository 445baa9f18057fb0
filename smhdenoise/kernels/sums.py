"""Inner products of complex rows, taken apart by labels of their columns, such as their rings."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, real_view
from smhdenoise.kernels.jit import Float2, Long1, Out, kernel, unsigned_range


@dataclass(frozen=True)
class Runs:
    """Columns that follow each other with one label.

    ends, labels : (runs,). count : of the labels. A run with the label −1 is left out.
    """

    ends: Array
    labels: Array
    count: int

    @classmethod
    def of(cls, labels: Array, count: int) -> "Runs":
        """From the label of each column."""
        assert labels.max() < count
        ends = np.append(np.flatnonzero(np.diff(labels)) + 1, len(labels))
        return cls(ends, labels[ends - 1], count)

    def inner(self, first: Array, second: Array) -> Array:
        """(n, count) float32: Re⟨first, second⟩ for each label, of (n, columns) complex arrays."""
        assert first.shape == second.shape == (len(first), self.ends[-1])
        out = np.zeros((len(first), self.count), np.float32)
        add_products(real_view(first), real_view(second), self.ends, self.labels, out)
        return out


@kernel
def add_products(
    first: Float2, second: Float2, ends: Long1, labels: Long1, out: Out[Float2]
) -> None:
    """`Runs.inner`, of the real and imaginary parts in turn."""
    for row in range(len(out)):
        for run in range(len(ends)):
            if labels[run] >= 0:
                total = np.float32(0)
                for k in unsigned_range(2 * ends[run - 1] if run else 0, 2 * ends[run]):
                    total += first[row, k] * second[row, k]
                out[row, labels[run]] += total
