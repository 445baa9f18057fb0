"""Chosen pairs of points at all angles, and points turned by them. Columns come in ascending m."""

import math

from smhdenoise.kernels.jit import (
    Byte1,
    Complex2,
    Complex3,
    Double2,
    Float1,
    Float2,
    Float3,
    Long1,
    Out,
    helper,
    kernel,
)
from smhdenoise.kernels.lanes import (
    LANES,
    LOWEST,
    LOWEST_EXPONENT,
    exp,
    gather,
    larger,
    load,
    spread,
    store,
    where_above,
)


@helper
def transform(table: Float3, source: Float3, out: Float3) -> None:
    """out[row, part] = Σ_k table[row, k, part]·source[k, part], for two rows at a time."""
    for pair in range(len(table) >> 1):
        one, other = 2 * pair, 2 * pair + 1
        a = b = c = d = spread(0)
        for k in range(table.shape[1]):
            u, v = load(source, (k, 0, 0)), load(source, (k, 1, 0))
            a, b = a + table[one, k, 0] * u, b + table[one, k, 1] * v
            c, d = c + table[other, k, 0] * u, d + table[other, k, 1] * v
        store(out, (one, 0, 0), a)
        store(out, (one, 1, 0), b)
        store(out, (other, 0, 0), c)
        store(out, (other, 1, 0), d)


@kernel
def compare(
    ends: Long1,
    to_angles: Float3,
    to_phases: Float3,
    n_angles: int,
    x: Complex2,
    first: Long1,
    y: Complex2,
    second: Long1,
    signs: Float1,
    energies: Float1,
    variance: float,
    sharpness: float,
    out: Out[Float2],
    phases: Out[Complex2],
    by_m: Out[Float3],
    by_angle: Out[Float3],
) -> None:
    """The n pairs (x[first], y[second]), where n is a multiple of LANES. See `alignment.pairs`.

    ends : (n_m,) the column at which each m ends.
    to_angles, to_phases : cos(mα) and sin(mα) for α from 0 to π, as (α, n_m, 2) and as
        (wanted m, α, 2). Each is padded to an even number of rows.
    signs : (n,) −1 where the second point is mirrored.
    Into out, (6, n): the members of `PairMatches`; the last three only if any phase is wanted.
    Into phases : (wanted m, n).
    by_m, by_angle : (..., 2, LANES) to work in, long enough for either table.
    """
    assert by_m.shape[1:] == by_angle.shape[1:] == (2, LANES)
    assert to_angles.shape[2] == to_phases.shape[2] == 2
    half = (n_angles >> 1) + 1
    for start in range(0, len(first), LANES):
        sign, norms, begin = load(signs, (start,)), spread(0), 0
        for m in range(len(ends)):
            real = imaginary = spread(0)
            for j in range(begin, ends[m]):
                p, q = gather(x, first, start, j)
                u, v = gather(y, second, start, j)
                norms, v = norms + (p * p + q * q + u * u + v * v), v * sign
                real, imaginary = real + p * u + q * v, imaginary + q * u - p * v
            store(by_m, (m, 0, 0), real)
            store(by_m, (m, 1, 0), imaginary)
            begin = ends[m]
        transform(to_angles, by_m, by_angle)

        # The correlations at α and at −α are the sum and the difference of an even and an odd part.
        peak = top = spread(LOWEST)
        best, energy = spread(0), load(energies, (start,))
        curvature = variance / (2 + 2 * variance * energy)
        for k in range(half):
            even, odd = load(by_angle, (k, 0, 0)), load(by_angle, (k, 1, 0))
            for side in range(2):
                value = even + odd * (1 - 2 * side)
                best = where_above(value, peak, spread(k * (1 - 2 * side)), best)
                peak, excess = larger(value, peak), value - energy
                top = larger(excess * (1 + excess * curvature), top)
                store(by_angle, (k, side, 0), excess)
        store(out, (0, start), peak)
        store(out, (1, start), best * (2 * math.pi / n_angles))
        store(out, (2, start), norms - 2 * peak)
        if not len(phases):
            continue

        mass = mean = spread(0)
        for k in range(half):
            even = odd = spread(0)
            for side in range(2 if 0 < 2 * k < n_angles else 1):
                excess = load(by_angle, (k, side, 0))
                exponent = (excess * (1 + excess * curvature) - top) * sharpness
                weight = exp(larger(exponent, spread(LOWEST_EXPONENT)))
                even, odd = even + weight, odd + weight * (1 - 2 * side)
                mean = mean + weight * excess
            mass = mass + even
            store(by_angle, (k, 0, 0), even)
            store(by_angle, (k, 1, 0), odd)
        store(out, (3, start), top + energy / 2)
        store(out, (4, start), mass / n_angles)
        store(out, (5, start), 1 + 2 * curvature * mean / mass)
        transform(to_phases, by_angle, by_m)
        for m in range(len(phases)):
            store(by_m, (m, 0, 0), load(by_m, (m, 0, 0)) / mass)
            store(by_m, (m, 1, 0), load(by_m, (m, 1, 0)) / mass)
            for lane in range(LANES):
                phases[m, start + lane] = complex(by_m[m, 0, lane], by_m[m, 1, lane])


@kernel
def add_turned(
    m: Long1,
    x: Complex2,
    rows: Long1,
    factors: Complex2,
    mirrored: Byte1,
    targets: Long1,
    out: Out[Complex2],
) -> None:
    """out[target] += x[row]·factors[m], or its conjugate, for n rows and (n, n_m) factors."""
    for k in range(len(rows)):
        row, target = rows[k], targets[k]
        for j in range(len(m)):
            product = x[row, j] * factors[k, m[j]]
            out[target, j] += product.conjugate() if mirrored[k] else product


@kernel
def step_shifts(
    m: Long1,
    derivatives: Complex3,
    own_gradients: Float2,
    hessians: Float3,
    z: Complex2,
    templates: Long1,
    angles: Float1,
    shifts: Float2,
    precision: float,
    longest: float,
    out: Out[Double2],
) -> None:
    """One Gauss-Newton step on the shifts of n images z, each against one template at one angle.

    derivatives : (t, 2, d) of the templates with respect to their shift.
    own_gradients, hessians : (t, 2) and (t, 2, 2), their products with the template and themselves.
    precision : of the prior on the shifts. longest : step along each axis.
    Into (n, 3): the new shift (y, x), and the gain in correlation that is expected there.
    """
    for k in range(len(z)):
        t, cos, sin = templates[k], math.cos(angles[k]), math.sin(angles[k])
        gy, gx = -float(own_gradients[t, 0]), -float(own_gradients[t, 1])
        phase, reached = 1 + 0j, 0
        for j in range(len(m)):
            while reached < m[j]:
                phase, reached = phase * complex(cos, -sin), reached + 1
            unturned = z[k, j] * phase
            gy += (derivatives[t, 0, j].conjugate() * unturned).real
            gx += (derivatives[t, 1, j].conjugate() * unturned).real
        # (y + ix) in the image is (y + ix) in the template's frame times exp(i·angle).
        y, x = shifts[k, 0] * cos + shifts[k, 1] * sin, shifts[k, 1] * cos - shifts[k, 0] * sin
        a, b, c = hessians[t, 0, 0], hessians[t, 0, 1], hessians[t, 1, 1]
        ay, ax = gy - y * precision, gx - x * precision
        determinant = (a + precision) * (c + precision) - b * b
        dy = min(max(((c + precision) * ay - b * ax) / determinant, -longest), longest)
        dx = min(max(((a + precision) * ax - b * ay) / determinant, -longest), longest)
        out[k, 0] = (y + dy) * cos - (x + dx) * sin
        out[k, 1] = (y + dy) * sin + (x + dx) * cos
        out[k, 2] = (gy - (a * dy + b * dx) / 2) * dy + (gx - (b * dy + c * dx) / 2) * dx
