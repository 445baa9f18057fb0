"""Points against all templates, at the best angle, without storing the other angles."""

import math

from smhdenoise.compiled.jit import kernel
from smhdenoise.compiled.kinds import Floats, Longs, Pairs, SpareFloats, helper
from smhdenoise.compiled.lanes import (
    LANES,
    LOWEST,
    PAIR,
    Lanes,
    after,
    highest,
    larger,
    load,
    spread,
    store,
    where_above,
)


@helper
def _peak(sums: Floats, frequencies: int, table: Floats, angles: int) -> Lanes:
    """With c(m) of eq. (50), the correlation is Σ Re c·cos(mα) + Im c·sin(mα). Its parts for even
    and odd m give it at α, −α, π + α and π − α, so only a quarter of the circle is evaluated."""
    best = spread(LOWEST)
    for pair in range(angles >> 1):
        one, other = (
            after(table, 4 * pair * frequencies),
            after(table, (4 * pair + 2) * frequencies),
        )
        a = b = c = d = e = f = g = h = spread(0)
        for parity in range(2):
            e, f, g, h = a, b, c, d
            a = b = c = d = spread(0)
            for half in range(frequencies >> 1):
                k = 4 * half + 2 * parity
                u, v = load(sums, k * LANES), load(sums, (k + 1) * LANES)
                a, b = a + one[k] * u, b + one[k + 1] * v
                c, d = c + other[k] * u, d + other[k + 1] * v
        for _ in range(2):
            best = larger(
                best, larger(e + f + larger(a + b, 0 - a - b), e - f + larger(a - b, b - a))
            )
            a, b, e, f = c, d, g, h
    return best


@kernel
def scan(
    tiles: Floats,
    count: int,
    ends: Longs,
    frequencies: int,
    table: Floats,
    angles: int,
    bonus: Floats,
    x: Pairs,
    n: int,
    listed: int,
    priors: Floats,
    energies: Floats,
    variance: float,
    values: Floats,
    which: Floats,
    by_shift: Floats,
    sums: SpareFloats,
) -> None:
    """The log-likelihoods of n images, each at `listed` shifts. See `graph.scan.Matcher`.

    tiles : (count / LANES, d, 2, LANES) real and imaginary parts of the templates.
    ends : (frequencies,) the column at which each m = 0, 1, ... ends. Their number is even.
    table : (angles, frequencies, 2) cos(mα) and sin(mα), for an even number of α below π/2.
    bonus : (2, count) is added for each template, and for its mirror image.
    x : (n, listed, d). priors : (n, listed) is added for each shift. energies : (n, count).
    Into values and which, (n, 2, count): the best of each template, and at which shift it is.
    Into by_shift, (n, listed): the best at each. `which` must start at 0, and the others at LOWEST.
    """
    d = ends[frequencies - 1]
    mirrored = after(sums, PAIR * frequencies)
    for tile in range(count // LANES):
        templates = after(tiles, tile * d * PAIR)
        for image in range(n):
            energy = load(energies, image * count + tile * LANES)
            bend = variance / (2 + 2 * variance * energy)
            for shift in range(listed):
                row, begin = image * listed + shift, 0
                point = after(x, 2 * d * row)
                for m in range(frequencies):
                    a = b = c = e = spread(0)
                    for j in range(begin, ends[m]):
                        u, v = load(templates, j * PAIR), load(templates, j * PAIR + LANES)
                        p, q = point[2 * j], point[2 * j + 1]
                        a, b, c, e = a + p * u, b + q * v, c + q * u, e + p * v
                    store(sums, m * PAIR, a + b)
                    store(sums, m * PAIR + LANES, c - e)
                    store(mirrored, m * PAIR, a - b)
                    store(mirrored, m * PAIR + LANES, c + e)
                    begin = ends[m]
                for side in range(2):
                    own, at = after(sums, side * PAIR * frequencies), side * count + tile * LANES
                    excess = _peak(own, frequencies, table, angles) - energy
                    value = (
                        excess * (1 + excess * bend) + energy / 2 + load(bonus, at) + priors[row]
                    )
                    at += 2 * image * count
                    old = load(values, at)
                    better = where_above(value, old, spread(shift), spread(0))
                    store(which, at, larger(better, load(which, at)))
                    store(values, at, larger(value, old))
                    by_shift[row] = max(by_shift[row], highest(value))


@kernel
def largest(values: Floats, n: int, width: int, count: int, out: Longs, kept: SpareFloats) -> None:
    """Into (n, count): the columns of the largest in each row of (n, width), in falling order."""
    for row in range(n):
        own, columns = after(values, row * width), after(out, row * count)
        for column in range(width):
            value = -math.inf if math.isnan(own[column]) else own[column]
            if column < count or value > kept[count - 1]:
                place = min(column, count - 1)
                while place and value > kept[place - 1]:
                    kept[place], columns[place] = kept[place - 1], columns[place - 1]
                    place -= 1
                kept[place], columns[place] = value, column
