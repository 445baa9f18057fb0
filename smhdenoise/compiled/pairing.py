"""Chosen pairs of points at all angles, and points turned by them. Columns come in ascending m."""

import math

from smhdenoise.compiled.jit import kernel
from smhdenoise.compiled.kinds import (
    Bytes,
    Doubles,
    Floats,
    Longs,
    Pairs,
    SpareFloats,
    SpareLongs,
    helper,
)
from smhdenoise.compiled.lanes import (
    LANES,
    LOWEST,
    PAIR,
    after,
    exp,
    gather_pairs,
    larger,
    load,
    spread,
    store,
    store_pairs,
    where_above,
)

#: exp() of anything lower is as good as 0, and would slow float32 arithmetic with denormals.
LOWEST_EXPONENT = -60.0


@helper
def _transform(table: Floats, rows: int, terms: int, source: Floats, out: Floats) -> None:
    """The cosine and the sine sums of (terms, 2, LANES), for two rows of the table at a time."""
    for pair in range((rows + 1) >> 1):
        one, other = after(table, 4 * pair * terms), after(table, (4 * pair + 2) * terms)
        a = b = c = d = spread(0)
        for k in range(terms):
            u, v = load(source, k * PAIR), load(source, k * PAIR + LANES)
            a, b = a + one[2 * k] * u, b + one[2 * k + 1] * v
            c, d = c + other[2 * k] * u, d + other[2 * k + 1] * v
        store(out, 2 * pair * PAIR, a)
        store(out, 2 * pair * PAIR + LANES, b)
        store(out, (2 * pair + 1) * PAIR, c)
        store(out, (2 * pair + 1) * PAIR + LANES, d)


@kernel
def compare(
    ends: Longs,
    frequencies: int,
    forward: Floats,
    back: Floats,
    angles: int,
    wanted: int,
    x: Pairs,
    first: Longs,
    y: Pairs,
    second: Longs,
    signs: Floats,
    n: int,
    energies: Floats,
    variance: float,
    sharpness: float,
    out: Floats,
    phases: Pairs,
    sums: SpareFloats,
    values: SpareFloats,
    starts: SpareLongs,
) -> None:
    """n pairs, a multiple of LANES: see `graph.pairs.PairGrid`.

    ends : (frequencies,) the column at which each m = 0, 1, ... ends.
    forward, back : cos(mα) and sin(mα) from α = 0 to π, as (α, frequencies, 2) and (wanted, α, 2),
        each with a spare row.
    signs : (n,) −1 where the second point is mirrored.
    Into out, (6, n): the members of `Compared`; the last three only if any phase is wanted.
    Into phases : (wanted, n).
    """
    d, half = ends[frequencies - 1], (angles >> 1) + 1
    for group in range(n // LANES):
        at, begin = group * LANES, 0
        for lane in range(LANES):
            starts[lane], starts[LANES + lane] = 2 * d * first[at + lane], 2 * d * second[at + lane]
        sign, norms = load(signs, at), spread(0)
        for m in range(frequencies):
            real = imaginary = spread(0)
            for j in range(begin, ends[m]):
                p, q = gather_pairs(x, starts, 2 * j)
                u, v = gather_pairs(y, after(starts, LANES), 2 * j)
                norms += p * p + q * q + u * u + v * v
                v *= sign
                real, imaginary = real + p * u + q * v, imaginary + q * u - p * v
            store(sums, m * PAIR, real)
            store(sums, m * PAIR + LANES, imaginary)
            begin = ends[m]
        _transform(forward, half, frequencies, sums, values)

        peak, top, best, energy = spread(LOWEST), spread(LOWEST), spread(0), load(energies, at)
        bend = variance / (2 + 2 * variance * energy)
        for k in range(half):
            even, odd = load(values, k * PAIR), load(values, k * PAIR + LANES)
            for side in range(2):
                value = even + odd * (1 - 2 * side)
                best = where_above(value, peak, spread(k * (1 - 2 * side)), best)
                peak, excess = larger(value, peak), value - energy
                top = larger(excess * (1 + excess * bend), top)
                store(values, k * PAIR + side * LANES, excess)
        store(out, at, peak)
        store(out, n + at, best * (2 * math.pi / angles))
        store(out, 2 * n + at, norms - 2 * peak)
        if not wanted:
            continue

        mass = mean = spread(0)
        for k in range(half):
            even = odd = spread(0)
            for side in range(2 if 0 < 2 * k < angles else 1):
                excess = load(values, k * PAIR + side * LANES)
                exponent = (excess * (1 + excess * bend) - top) * sharpness
                weight = exp(larger(exponent, spread(LOWEST_EXPONENT)))
                even, odd, mean = (
                    even + weight,
                    odd + weight * (1 - 2 * side),
                    mean + weight * excess,
                )
            mass += even
            store(values, k * PAIR, even)
            store(values, k * PAIR + LANES, odd)
        store(out, 3 * n + at, top + energy / 2)
        store(out, 4 * n + at, mass / angles)
        store(out, 5 * n + at, 1 + 2 * bend * mean / mass)
        _transform(back, wanted, half, values, sums)
        share = 1 / mass
        for m in range(wanted):
            real, imaginary = load(sums, m * PAIR), load(sums, m * PAIR + LANES)
            store_pairs(phases, 2 * (m * n + at), real * share, imaginary * share)


@kernel
def add_turned(
    m: Longs,
    d: int,
    x: Pairs,
    rows: Longs,
    factors: Pairs,
    width: int,
    mirrored: Bytes,
    targets: Longs,
    n: int,
    out: Pairs,
) -> None:
    """out[target] += x[row]·factors[m], or its conjugate, for n rows and (n, width) factors."""
    for k in range(n):
        source, own = after(x, 2 * d * rows[k]), after(factors, 2 * k * width)
        target = after(out, 2 * d * targets[k])
        for j in range(d):
            p, q, u, v = source[2 * j], source[2 * j + 1], own[2 * m[j]], own[2 * m[j] + 1]
            target[2 * j] += p * u - q * v
            target[2 * j + 1] += -(p * v + q * u) if mirrored[k] else p * v + q * u


@kernel
def step_shifts(
    ends: Longs,
    frequencies: int,
    derivatives: Pairs,
    own_gradients: Floats,
    hessians: Floats,
    z: Pairs,
    templates: Longs,
    angles: Floats,
    shifts: Floats,
    n: int,
    precision: float,
    longest: float,
    out: Doubles,
) -> None:
    """Into (n, 3): the new shifts, and the gain in correlation. See `Templates.refine_shifts`."""
    d = ends[frequencies - 1]
    for k in range(n):
        t, point, begin = templates[k], after(z, 2 * d * k), 0
        down, right = after(derivatives, 4 * d * t), after(derivatives, (4 * t + 2) * d)
        cos, sin, u, v = math.cos(angles[k]), math.sin(angles[k]), 1.0, 0.0
        gy, gx = -own_gradients[2 * t], -own_gradients[2 * t + 1]
        for m in range(frequencies):
            for j in range(begin, ends[m]):
                p, q = (
                    point[2 * j] * u + point[2 * j + 1] * v,
                    point[2 * j + 1] * u - point[2 * j] * v,
                )
                gy += down[2 * j] * p + down[2 * j + 1] * q
                gx += right[2 * j] * p + right[2 * j + 1] * q
            u, v, begin = u * cos - v * sin, u * sin + v * cos, ends[m]
        # (y + ix) in the image is (y + ix) in the template's frame times exp(i·angle).
        y = shifts[2 * k] * cos + shifts[2 * k + 1] * sin
        x = shifts[2 * k + 1] * cos - shifts[2 * k] * sin
        a, b, c = hessians[4 * t], hessians[4 * t + 1], hessians[4 * t + 3]
        ay, ax = gy - y * precision, gx - x * precision
        determinant = (a + precision) * (c + precision) - b * b
        dy = min(max(((c + precision) * ay - b * ax) / determinant, -longest), longest)
        dx = min(max(((a + precision) * ax - b * ay) / determinant, -longest), longest)
        out[3 * k] = (y + dy) * cos - (x + dx) * sin
        out[3 * k + 1] = (y + dy) * sin + (x + dx) * cos
        out[3 * k + 2] = (gy - (a * dy + b * dx) / 2) * dy + (gx - (b * dy + c * dx) / 2) * dx
