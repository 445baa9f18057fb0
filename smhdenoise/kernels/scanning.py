"""Images against all templates, at the best angle, without storing the other angles."""

import math

from smhdenoise.kernels.jit import (
    Complex3,
    Float1,
    Float2,
    Float3,
    Float4,
    Long1,
    Long2,
    Out,
    helper,
    kernel,
    unsigned_range,
)
from smhdenoise.kernels.lanes import (
    LANES,
    LOWEST,
    Lanes,
    absolute,
    larger,
    load,
    spread,
    store,
    where_above,
)


@helper
def _peak(sums: Float4, side: int, table: Float3) -> Lanes:
    """The highest correlation over the angles, from the c(m) of eq. (50) in sums[side].

    The correlation is Σ Re c·cos(mα) + Im c·sin(mα). Its parts for even and for odd m give it at
    α, −α, π + α and π − α. At π/2 − α the cosines and sines are those at α, but for signs and a
    swap that depend on m mod 4. So only an eighth of the circle is evaluated.
    """
    best = spread(LOWEST)
    for k in range(len(table)):
        cos0 = sin0 = cos2 = sin2 = spread(0)  # over m = 4h, and over m = 4h + 2
        for h in unsigned_range(0, table.shape[1]):
            cos0 = cos0 + table[k, h, 0] * load(sums, (side, h, 0, 0))
            sin0 = sin0 + table[k, h, 1] * load(sums, (side, h, 1, 0))
            cos2 = cos2 + table[k, h, 4] * load(sums, (side, h, 4, 0))
            sin2 = sin2 + table[k, h, 5] * load(sums, (side, h, 5, 0))
        a = b = c = d = spread(0)  # over odd m: a and b at α, and c and d at π/2 − α
        for h in unsigned_range(0, table.shape[1]):
            u, v = load(sums, (side, h, 2, 0)), load(sums, (side, h, 3, 0))
            p, q = table[k, h, 2], table[k, h, 3]
            a, b, c, d = a + p * u, b + q * v, c + q * u, d + p * v
            u, v = load(sums, (side, h, 6, 0)), load(sums, (side, h, 7, 0))
            p, q = table[k, h, 6], table[k, h, 7]
            a, b, c, d = a + p * u, b + q * v, c - q * u, d - p * v
        best = larger(best, _best_of_four(cos0 + cos2, sin0 + sin2, a, b))
        best = larger(best, _best_of_four(cos0 - cos2, sin2 - sin0, c, d))
    return best


@helper
def _best_of_four(even_cos: Lanes, even_sin: Lanes, odd_cos: Lanes, odd_sin: Lanes) -> Lanes:
    """The highest correlation at α, −α, π + α and π − α, from its four parts at α."""
    ahead, behind = odd_cos + odd_sin, odd_cos - odd_sin
    return even_cos + larger(even_sin + absolute(ahead), absolute(behind) - even_sin)


@kernel
def scan(
    tiles: Float4,
    ends: Long1,
    table: Float3,
    bonus: Float2,
    x: Complex3,
    priors: Float2,
    energies: Float2,
    variance: float,
    values: Out[Float3],
    which: Out[Float3],
    by_shift: Out[Float2],
    best: Out[Float2],
    sums: Out[Float4],
) -> None:
    """The log-likelihoods of n images, each at s shifts, under t templates and their mirror images.

    tiles : (t / LANES, d, 2, LANES) the real and the imaginary parts of the templates.
    ends : (n_m,) the column at which each m = 0, 1, ... ends.
    table : (angles, h, 8) cos(mα) and sin(mα) for m = 4h to 4h + 3, and each α below π/4.
    bonus : (2, t) is added for each template, and for its mirror image.
    x : (n, s, d) the images. priors : (n, s) is added for each shift.
    energies : (n, t) of the templates, as each image sees them. variance : of the amplitude.
    Into values and which, (n, 2, t): the best of each template, and the index of its shift.
    Into by_shift, (n, s): the best at each shift.
    best, sums : (s, LANES) and (2, h, 8, LANES), to work in. `sums` starts as 0.
    """
    assert tiles.shape[2:] == (2, LANES) and sums.shape[2:] == (8, LANES) and table.shape[2] == 8
    n, n_shifts, _ = x.shape
    for image in range(n):
        for shift in range(n_shifts):
            store(best, (shift, 0), spread(LOWEST))
        for tile in range(len(tiles)):
            first = tile * LANES
            energy = load(energies, (image, first))
            curvature = variance / (2 + 2 * variance * energy)
            for side in range(2):
                store(values, (image, side, first), spread(LOWEST))
                store(which, (image, side, first), spread(0))
            for shift in range(n_shifts):
                begin = 0
                for m in range(len(ends)):
                    a = b = c = e = spread(0)
                    for j in unsigned_range(begin, ends[m]):
                        u, v = load(tiles, (tile, j, 0, 0)), load(tiles, (tile, j, 1, 0))
                        p, q = x[image, shift, j].real, x[image, shift, j].imag
                        a, b, c, e = a + p * u, b + q * v, c + q * u, e + p * v
                    h, real = m >> 2, 2 * (m & 3)
                    store(sums, (0, h, real, 0), a + b)
                    store(sums, (0, h, real + 1, 0), c - e)
                    store(sums, (1, h, real, 0), a - b)
                    store(sums, (1, h, real + 1, 0), c + e)
                    begin = ends[m]
                for side in range(2):
                    excess, place = _peak(sums, side, table) - energy, (image, side, first)
                    value = excess * (1 + excess * curvature) + energy / 2
                    value = value + load(bonus, (side, first)) + priors[image, shift]
                    old = load(values, place)
                    store(which, place, where_above(value, old, spread(shift), load(which, place)))
                    store(values, place, larger(value, old))
                    store(best, (shift, 0), larger(value, load(best, (shift, 0))))
        for shift in range(n_shifts):
            highest = best[shift, 0]
            for lane in range(LANES):
                highest = max(highest, best[shift, lane])
            by_shift[image, shift] = highest


@kernel
def largest(values: Float2, out: Out[Long2], kept: Out[Float1]) -> None:
    """Into (n, count): the columns of the largest values in each row, in falling order.

    kept : (count,) to work in.
    """
    count = len(kept)
    for row in range(len(values)):
        for column in range(values.shape[1]):
            value = -math.inf if math.isnan(values[row, column]) else values[row, column]
            if column < count or value > kept[count - 1]:
                place = min(column, count - 1)
                while place > 0 and value > kept[place - 1]:
                    kept[place], out[row, place] = kept[place - 1], out[row, place - 1]
                    place -= 1
                kept[place], out[row, place] = value, column
