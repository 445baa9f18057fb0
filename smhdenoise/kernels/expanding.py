"""Between spectra and steerable coefficients, for LANES images at a time, with their shifts.

Four frequencies of the half plane, at the angles ±θ and ±(π/2 − θ), share a radius. They are called
an orbit. Their sums and differences give each m's part of the orbit, so that the radial profiles
need to act on only a quarter of the band.

Both kernels start with the same tables:
orbits : (n_orbits, 6) the larger and the smaller of |ky| and |kx|; and the places in the band of
    the four frequencies in the order above, or −1 for one that is absent or was listed before.
angular : (n_m, n_orbits, 4) the factors of the two sums and of the two differences.
radial : (d + 1, n_orbits) the profiles, and a row of zeros.
ends : (n_m,) the column at which each m = 0, 1, ... ends.
firsts : (n_m,) the orbit before which the profiles of each m vanish.

They end with the arrays of `work_arrays`.
"""

from smhdenoise.arrays import Array
from smhdenoise.caching import per_thread
from smhdenoise.kernels.jit import (
    Complex2,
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
    Lanes,
    cos_and_sin,
    gather,
    load,
    spread,
    store,
    workspace,
)

#: The orbits that are worked on at a time, which keeps them in the first-level cache.
CHUNK = 32


@per_thread
def work_arrays(reach: int, d: int) -> tuple[Array, Array, Array, Array]:
    """reach : the largest |ky| or |kx|. The last axis of each array is that of the images.

    waves : [k, y or x, cos or sin] of k times the shift's phase.
    folded : [orbit of the chunk, real or imaginary, the two sums and the two differences].
    parts : [orbit of the chunk or member of an orbit, real or imaginary].
    coefficients : [column, real or imaginary], with a spare column.
    """
    shapes = (reach + 1, 2, 2), (CHUNK, 2, 4), (CHUNK, 2), (d + 1, 2)
    waves, folded, parts, coefficients = (workspace(*shape, LANES) for shape in shapes)
    return waves, folded, parts, coefficients


@helper
def _fill_waves(waves: Float4, shifts: Float2, first: int, sign: float) -> None:
    for k in range(len(waves)):
        for axis in range(2):
            cos, sin = cos_and_sin(load(shifts, (axis, first)) * (sign * k))
            store(waves, (k, axis, 0, 0), cos)
            store(waves, (k, axis, 1, 0), sin)


@helper
def _moved(u: Lanes, v: Lanes, waves: Float4, large: int, small: int, member: int) -> Lanes:
    """u + iv times the shift's factor at this member of the orbit of |k| = (large, small)."""
    ky, kx = (large, small) if member >> 1 else (small, large)
    a, b = load(waves, (ky, 0, 0, 0)), load(waves, (ky, 0, 1, 0)) * (1 - 2 * (member & 1))
    c, d = load(waves, (kx, 1, 0, 0)), load(waves, (kx, 1, 1, 0))
    cos, sin = a * c - b * d, a * d + b * c
    return u * cos - v * sin, u * sin + v * cos


@kernel
def expand(
    orbits: Long2,
    angular: Float3,
    radial: Float2,
    ends: Long1,
    firsts: Long1,
    spectra: Complex2,
    rows: Long1,
    shifts: Float2,
    out: Out[Complex2],
    waves: Out[Float4],
    folded: Out[Float4],
    parts: Out[Float3],
    sums: Out[Float3],
) -> None:
    """Into (n, d): the coefficients of these rows of the spectra, each moved by minus its shift.

    rows : (padded n,). shifts : (2, padded n).
    """
    assert waves.shape[1:] == (2, 2, LANES) and folded.shape[1:] == (2, 4, LANES)
    assert parts.shape[1:] == sums.shape[1:] == (2, LANES) and angular.shape[2] == 4
    n, d = out.shape
    for first in range(0, n, LANES):
        _fill_waves(waves, shifts, first, 1.0)
        for j in range(d):
            store(sums, (j, 0, 0), spread(0))
            store(sums, (j, 1, 0), spread(0))
        for low in range(0, len(orbits), CHUNK):
            high = min(low + CHUNK, len(orbits))
            for k in range(low, high):
                for half in range(2):
                    a = b = c = e = spread(0)
                    for side in range(2):
                        member, sign = 2 * half + side, 1 - 2 * side
                        if orbits[k, 2 + member] >= 0:
                            u, v = gather(spectra, rows, first, orbits[k, 2 + member])
                            u, v = _moved(u, v, waves, orbits[k, 0], orbits[k, 1], member)
                            a, b, c, e = a + u, b + sign * u, c + v, e + sign * v
                    store(folded, (k - low, 0, half, 0), a)
                    store(folded, (k - low, 0, 2 + half, 0), b)
                    store(folded, (k - low, 1, half, 0), c)
                    store(folded, (k - low, 1, 2 + half, 0), e)
            for m in range(len(ends)):
                least = max(low, firsts[m])
                for k in unsigned_range(least, high):
                    for part in range(2):  # even m see the real parts, and odd m the imaginary
                        u = angular[m, k, 2 * part] * load(folded, (k - low, m & 1, 2 * part, 0))
                        v = load(folded, (k - low, m & 1, 2 * part + 1, 0))
                        store(parts, (k - low, part, 0), u + angular[m, k, 2 * part + 1] * v)
                # Two columns at a time. The last of an odd number goes with the row of zeros.
                for j in range(ends[m - 1] if m else 0, ends[m] if least < high else 0, 2):
                    other = j + 1 if j + 1 < ends[m] else d
                    a, b = load(sums, (j, 0, 0)), load(sums, (j, 1, 0))
                    c, e = load(sums, (other, 0, 0)), load(sums, (other, 1, 0))
                    for k in unsigned_range(least, high):
                        u, v = load(parts, (k - low, 0, 0)), load(parts, (k - low, 1, 0))
                        p, q = radial[j, k], radial[other, k]
                        a, b, c, e = a + p * u, b + p * v, c + q * u, e + q * v
                    store(sums, (j, 0, 0), a)
                    store(sums, (j, 1, 0), b)
                    store(sums, (other, 0, 0), c)
                    store(sums, (other, 1, 0), e)
        for lane in range(min(LANES, n - first)):
            for j in range(d):
                out[first + lane, j] = complex(sums[j, 0, lane], sums[j, 1, lane])


@kernel
def synthesize(
    orbits: Long2,
    angular: Float3,
    radial: Float2,
    ends: Long1,
    firsts: Long1,
    x: Complex2,
    rows: Long1,
    shifts: Float2,
    out: Out[Complex2],
    waves: Out[Float4],
    folded: Out[Float4],
    parts: Out[Float3],
    values: Out[Float3],
) -> None:
    """The adjoint of `expand`. Into (n, len(band)): the spectra of these rows of (..., d)
    coefficients, each moved by its shift."""
    assert waves.shape[1:] == (2, 2, LANES) and folded.shape[1:] == (2, 4, LANES)
    assert parts.shape[1:] == values.shape[1:] == (2, LANES) and angular.shape[2] == 4
    for first in range(0, len(out), LANES):
        _fill_waves(waves, shifts, first, -1.0)
        for j in range(x.shape[1]):
            u, v = gather(x, rows, first, j)
            store(values, (j, 0, 0), u)
            store(values, (j, 1, 0), v)
        for low in range(0, len(orbits), CHUNK):
            high = min(low + CHUNK, len(orbits))
            for k in range(CHUNK):
                for part in range(8):
                    store(folded, (k, part >> 2, part & 3, 0), spread(0))
            for m in range(len(ends)):
                for k in range(max(low, firsts[m]), high, 2):  # two orbits at a time
                    other = min(k + 1, high - 1)
                    a = b = c = e = spread(0)
                    for j in unsigned_range(ends[m - 1] if m else 0, ends[m]):
                        u, v = load(values, (j, 0, 0)), load(values, (j, 1, 0))
                        p, q = radial[j, k], radial[j, other]
                        a, b, c, e = a + p * u, b + p * v, c + q * u, e + q * v
                    for own in range(k, other + 1):
                        for part in range(4):
                            place = own - low, m & 1, part, 0
                            added = angular[m, own, part] * (b if part >> 1 else a)
                            store(folded, place, load(folded, place) + added)
                        a, b = c, e
            for k in range(low, high):
                for member in range(4):
                    column, half, sign = orbits[k, 2 + member], member >> 1, 1 - 2 * (member & 1)
                    if column < 0:
                        continue
                    u, v = load(folded, (k - low, 0, half, 0)), load(folded, (k - low, 1, half, 0))
                    u = u + sign * load(folded, (k - low, 0, 2 + half, 0))
                    v = v + sign * load(folded, (k - low, 1, 2 + half, 0))
                    u, v = _moved(u, v, waves, orbits[k, 0], orbits[k, 1], member)
                    store(parts, (member, 0, 0), u)
                    store(parts, (member, 1, 0), v)
                    for lane in range(min(LANES, len(out) - first)):
                        real, imaginary = parts[member, 0, lane], parts[member, 1, lane]
                        out[first + lane, column] = complex(real, imaginary)
