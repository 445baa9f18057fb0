"""A sparse complex matrix times a few dense columns."""

from smhdenoise.compiled.jit import Floats, Ints, Longs, Pairs, kernel
from smhdenoise.compiled.lanes import LANES, load, spread, store


@kernel
def by_parts(
    starts: Longs, columns: Ints, values: Pairs, rows: int, x: Pairs, width: int, out: Floats
) -> None:
    """Into (2, rows, width): the real and the imaginary part of a CSR matrix, each times x.

    width : the real numbers in a row of x, a multiple of LANES.
    """
    for row in range(rows):
        for tile in range(width // LANES):
            real = imaginary = spread(0)
            for entry in range(starts[row], starts[row + 1]):
                lanes = load(x, columns[entry] * width + tile * LANES)
                real, imaginary = (
                    real + values[2 * entry] * lanes,
                    imaginary + values[2 * entry + 1] * lanes,
                )
            store(out, row * width + tile * LANES, real)
            store(out, (rows + row) * width + tile * LANES, imaginary)
