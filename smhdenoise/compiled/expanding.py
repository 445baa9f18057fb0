"""Between spectra and steerable coefficients, for LANES images at a time, with their shifts.

Four frequencies of the half plane, at the angles ±θ and ±(π/2 − θ), share a radius: an orbit.
Their sums and differences give each m's share of the orbit, and the radial profiles then act on a
quarter of the band. Orbits are taken CHUNK at a time, which keeps the work in the first cache.

orbits : (count, 6) the larger and the smaller of |ky| and |kx|; and the places in the band of the
    four frequencies in the order above, or −1 for one that is absent or came before.
angular : (M, count, 4) the factors of the two sums and of the two differences, for each m.
radial : (d + 1, count) the profiles, and a row of zeros.
ends : (M,) the column at which each m = 0, 1, ... ends.
firsts : (M,) the orbit before which the profiles of each m vanish.
"""

from smhdenoise.compiled.jit import kernel
from smhdenoise.compiled.kinds import Floats, Longs, Pairs, SpareFloats, SpareLongs, helper
from smhdenoise.compiled.lanes import (
    LANES,
    PAIR,
    Lanes,
    after,
    cos_and_sin,
    gather_pairs,
    load,
    scatter_pairs,
    spread,
    store,
)

CHUNK = 32
#: Of `work`: eight folded vectors for each orbit of a chunk, and two for the present m.
FOLDED, SHARES = 8 * LANES * CHUNK, PAIR * CHUNK


def work_size(reach: int, d: int) -> int:
    """reach : the largest |ky| or |kx|."""
    return FOLDED + SHARES + PAIR * (2 * reach + 2) + PAIR * (d + 1)


@helper
def _waves(shifts: Pairs, starts: Longs, sign: float, reach: int, waves: Floats) -> None:
    """Into (reach + 1, 4, LANES): cos and sin of k times the phase of the shift, for y and x."""
    y, x = gather_pairs(shifts, starts, 0)
    for k in range(2 * reach + 2):
        cos, sin = cos_and_sin((x if k & 1 else y) * (sign * (k >> 1)))
        store(waves, k * PAIR, cos)
        store(waves, k * PAIR + LANES, sin)


@helper
def _ramp(waves: Floats, orbit: Longs, member: int) -> tuple[Lanes, Lanes]:
    y, x = 2 * PAIR * orbit[1 - (member >> 1)], 2 * PAIR * orbit[member >> 1] + PAIR
    a, b = load(waves, y), load(waves, y + LANES) * (1 - 2 * (member & 1))
    c, d = load(waves, x), load(waves, x + LANES)
    return a * c - b * d, a * d + b * c


@kernel
def expand(
    orbits: Longs,
    count: int,
    angular: Floats,
    radial: Floats,
    ends: Longs,
    firsts: Longs,
    frequencies: int,
    reach: int,
    spectra: Pairs,
    width: int,
    rows: Longs,
    shifts: Floats,
    n: int,
    out: Pairs,
    work: SpareFloats,
    starts: SpareLongs,
) -> None:
    """Into (n, d): the coefficients of these rows of (..., width) spectra, moved by −shifts."""
    d = ends[frequencies - 1]
    shares, waves = after(work, FOLDED), after(work, FOLDED + SHARES)
    sums = after(waves, PAIR * (2 * reach + 2))
    for first in range(0, n, LANES):
        for lane in range(LANES):
            row = min(first + lane, n - 1)
            starts[lane], starts[LANES + lane] = 2 * width * rows[row], 2 * row
            starts[PAIR + lane] = 2 * d * row
        _waves(shifts, after(starts, LANES), 1.0, reach, waves)
        for k in range(2 * d):
            store(sums, k * LANES, spread(0))
        for low in range(0, count, CHUNK):
            high = min(low + CHUNK, count)
            for k in range(low, high):
                orbit, at = after(orbits, 6 * k), 8 * LANES * (k - low)
                for half in range(2):
                    a = b = c = e = spread(0)
                    for side in range(2):
                        place = orbit[2 + 2 * half + side]
                        if place >= 0:
                            u, v = gather_pairs(spectra, starts, 2 * place)
                            cos, sin = _ramp(waves, orbit, 2 * half + side)
                            u, v, sign = u * cos - v * sin, u * sin + v * cos, 1 - 2 * side
                            a, b, c, e = a + u, b + sign * u, c + v, e + sign * v
                    store(work, at + half * LANES, a)
                    store(work, at + (2 + half) * LANES, b)
                    store(work, at + (4 + half) * LANES, c)
                    store(work, at + (6 + half) * LANES, e)
            begin = 0
            for m in range(frequencies):
                least = max(low, firsts[m])
                for k in range(least, high):
                    f = after(angular, 4 * (m * count + k))
                    own = after(work, (8 * (k - low) + 4 * (m & 1)) * LANES)
                    at = PAIR * (k - low)
                    store(shares, at, f[0] * load(own, 0) + f[1] * load(own, LANES))
                    store(shares, at + LANES, f[2] * load(own, PAIR) + f[3] * load(own, 3 * LANES))
                for j in range(begin, ends[m] if least < high else begin, 2):
                    other = j + 1 if j + 1 < ends[m] else d
                    a, b = load(sums, j * PAIR), load(sums, j * PAIR + LANES)
                    c, e = load(sums, other * PAIR), load(sums, other * PAIR + LANES)
                    for k in range(least, high):
                        u, v = (
                            load(shares, PAIR * (k - low)),
                            load(shares, PAIR * (k - low) + LANES),
                        )
                        p, q = radial[j * count + k], radial[other * count + k]
                        a, b, c, e = a + p * u, b + p * v, c + q * u, e + q * v
                    store(sums, j * PAIR, a)
                    store(sums, j * PAIR + LANES, b)
                    store(sums, other * PAIR, c)
                    store(sums, other * PAIR + LANES, e)
                begin = ends[m]
        for j in range(d):
            u, v = load(sums, j * PAIR), load(sums, j * PAIR + LANES)
            scatter_pairs(out, after(starts, PAIR), 2 * j, u, v)


@kernel
def synthesize(
    orbits: Longs,
    count: int,
    angular: Floats,
    radial: Floats,
    ends: Longs,
    firsts: Longs,
    frequencies: int,
    reach: int,
    x: Pairs,
    width: int,
    shifts: Floats,
    n: int,
    out: Pairs,
    work: SpareFloats,
    starts: SpareLongs,
) -> None:
    """The adjoint of `expand`: into (n, width), the spectra of (n, d) x, moved by the shifts."""
    d = ends[frequencies - 1]
    waves = after(work, FOLDED + SHARES)
    values = after(waves, PAIR * (2 * reach + 2))
    for first in range(0, n, LANES):
        for lane in range(LANES):
            row = min(first + lane, n - 1)
            starts[lane], starts[LANES + lane] = 2 * width * row, 2 * row
            starts[PAIR + lane] = 2 * d * row
        _waves(shifts, after(starts, LANES), -1.0, reach, waves)
        for j in range(d):
            u, v = gather_pairs(x, after(starts, PAIR), 2 * j)
            store(values, j * PAIR, u)
            store(values, j * PAIR + LANES, v)
        for low in range(0, count, CHUNK):
            high = min(low + CHUNK, count)
            for k in range(8 * CHUNK):
                store(work, k * LANES, spread(0))
            begin = 0
            for m in range(frequencies):
                for k in range(max(low, firsts[m]), high, 2):
                    a = b = c = e = spread(0)
                    for j in range(begin, ends[m]):
                        u, v = load(values, j * PAIR), load(values, j * PAIR + LANES)
                        p, q = radial[j * count + k], radial[j * count + k + 1]
                        a, b, c, e = a + p * u, b + p * v, c + q * u, e + q * v
                    for own in range(k, min(k + 2, high)):
                        f = after(angular, 4 * (m * count + own))
                        at = (8 * (own - low) + 4 * (m & 1)) * LANES
                        for part in range(4):
                            added = f[part] * (b if part >> 1 else a)
                            store(work, at + part * LANES, load(work, at + part * LANES) + added)
                        a, b = c, e
                begin = ends[m]
            for k in range(low, high):
                orbit = after(orbits, 6 * k)
                for member in range(4):
                    place = orbit[2 + member]
                    if place >= 0:
                        at, sign = (8 * (k - low) + (member >> 1)) * LANES, 1 - 2 * (member & 1)
                        u = load(work, at) + sign * load(work, at + PAIR)
                        v = load(work, at + 2 * PAIR) + sign * load(work, at + 3 * PAIR)
                        cos, sin = _ramp(waves, orbit, member)
                        scatter_pairs(out, starts, 2 * place, u * cos - v * sin, u * sin + v * cos)
