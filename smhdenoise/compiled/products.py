"""A sparse complex matrix times a few dense columns."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.compiled.jit import compiled
from smhdenoise.compiled.lanes import LANES, add, load, spread, store, times

ZERO = np.float32(0)


@compiled
def by_parts(starts: Array, columns: Array, values: Array, x: Array) -> Array:
    """(2, rows, width) float32: the real and the imaginary part of a CSR matrix, each times x.

    values : (2·entries,) real and imaginary parts. x : (n, width), a multiple of LANES wide.
    """
    rows, width = len(starts) - 1, x.shape[1]
    out = np.empty((2, rows, width), np.float32)
    for row in range(rows):
        for first in range(0, width, LANES):
            real = imaginary = spread(ZERO)
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                lanes = load(x, np.int64(columns[entry]) * width + first)
                real = add(real, times(spread(values[entry + entry]), lanes))
                imaginary = add(
                    imaginary, times(spread(values[entry + entry + np.uint64(1)]), lanes)
                )
            store(out, row * width + first, real)
            store(out, (rows + row) * width + first, imaginary)
    return out
