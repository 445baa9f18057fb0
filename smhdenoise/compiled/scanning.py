"""The best angle's correlation of every point with every template, without storing the others."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.compiled.jit import compiled
from smhdenoise.compiled.lanes import LANES, add, larger, load, spread, store, subtract, times

ZERO, LOWEST = np.float32(0), np.float32(-3e38)


@compiled
def peaks(x: Array, tiles: Array, ends: Array, table: Array) -> Array:
    """(n, tiles · LANES) float32.

    With c(m) of eq. (50), the correlation is Σ Re c·cos(mα) + Im c·sin(mα). Its parts for even and
    odd m give it at α, −α, π + α and π − α, so only a quarter of the circle is evaluated.

    x : (n, 2d) real and imaginary parts, with the columns in ascending m.
    tiles : (tiles, d, 2, LANES) the same of the templates.
    ends : (M,) the column at which each m = 0, 1, ... ends. M is even.
    table : (angles, 2M) cos(mα) and sin(mα), from α = 0 to π/2.
    """
    out = np.empty((len(x), len(tiles) * LANES), np.float32)
    sums = np.empty(2 * len(ends) * LANES, np.float32)
    for tile in range(len(tiles)):
        start = tile * x.shape[1] * LANES
        for row in range(len(x)):
            column = np.uint64(0)
            for m in range(len(ends)):
                a = b = c = d = spread(ZERO)
                while column < np.uint64(2 * ends[m]):
                    at = start + np.int64(column) * LANES
                    real, imaginary = load(tiles, at), load(tiles, at + LANES)
                    u, v = spread(x[row, column]), spread(x[row, column + np.uint64(1)])
                    a, b = add(a, times(u, real)), add(b, times(v, imaginary))
                    c, d = add(c, times(v, real)), add(d, times(u, imaginary))
                    column += np.uint64(2)
                store(sums, 2 * m * LANES, add(a, b))
                store(sums, (2 * m + 1) * LANES, subtract(c, d))
            best = spread(LOWEST)
            for angle in range(len(table)):
                a = b = c = d = spread(ZERO)
                for pair in range(len(ends) // 2):
                    k = 4 * pair
                    a = add(a, times(spread(table[angle, k]), load(sums, k * LANES)))
                    b = add(b, times(spread(table[angle, k + 1]), load(sums, (k + 1) * LANES)))
                    c = add(c, times(spread(table[angle, k + 2]), load(sums, (k + 2) * LANES)))
                    d = add(d, times(spread(table[angle, k + 3]), load(sums, (k + 3) * LANES)))
                even, odd = add(a, b), add(c, d)
                best = larger(best, larger(add(even, odd), subtract(even, odd)))
                even, odd = subtract(a, b), subtract(c, d)
                best = larger(best, larger(add(even, odd), subtract(even, odd)))
            store(out, row * out.shape[1] + tile * LANES, best)
    return out
