"""Sums over the in-plane angle, for every image at each of its shifts against every template.

The log-likelihood ratio of a template of energy E that has the correlation E + x with an image is
E/2 + x·(1 + curvature·x), once its amplitude is summed out: see `model.expectation`.

Both kernels start with the same arguments:

ends : (n_m,) the column at which each angular frequency m ends. n_m is a multiple of 4.
to_angles : (2, quarter, n_m / 2, 2) cos(mφ) and sin(mφ), for even m and for odd m, at the angles φ
    of the first quarter of a turn. Each stands for the four angles ±φ and π ± φ.
templates : (blocks, d, 2, LANES) the real and imaginary parts of their coefficients.
z : (n, shifts, d) the coefficients of the images.
energies, curvatures : (n, blocks · LANES).

They end with by_m, (4, n_m / 2, 2, LANES), and by_angle, (4, quarter, 2, LANES), to work in. Their
first axis is even m and odd m of a template, and then the same of its mirror image.
"""

from smhdenoise.kernels.jit import (
    Complex1,
    Complex3,
    Float2,
    Float3,
    Float4,
    Long1,
    Long2,
    Out,
    helper,
    kernel,
)
from smhdenoise.kernels.lanes import (
    LANES,
    LOWEST,
    LOWEST_EXPONENT,
    Lanes,
    exp,
    larger,
    load,
    spread,
    store,
)
from smhdenoise.kernels.pairing import transform


@helper
def _butterfly(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """From the cosine and sine sums of even m and of odd m to the four angles. It is symmetric."""
    return (a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)


@helper
def _load_four(by_angle: Float4, mirror: int, k: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    even, odd = 2 * mirror, 2 * mirror + 1
    a, b = load(by_angle, (even, k, 0, 0)), load(by_angle, (even, k, 1, 0))
    return a, b, load(by_angle, (odd, k, 0, 0)), load(by_angle, (odd, k, 1, 0))


@helper
def _store_four(by_angle: Float4, mirror: int, k: int, four: tuple[Lanes, ...]) -> None:
    store(by_angle, (2 * mirror, k, 0, 0), four[0])
    store(by_angle, (2 * mirror, k, 1, 0), four[1])
    store(by_angle, (2 * mirror + 1, k, 0, 0), four[2])
    store(by_angle, (2 * mirror + 1, k, 1, 0), four[3])


@helper
def _correlate(
    ends: Long1, to_angles: Float4, block: Float3, z: Complex1, by_m: Float4, by_angle: Float4
) -> None:
    """Leave in by_angle what `_butterfly` makes into the correlations of z with these templates."""
    begin = 0
    for m in range(len(ends)):
        rr = ii = ir = ri = spread(0)
        for j in range(begin, ends[m]):
            real, imaginary = load(block, (j, 0, 0)), load(block, (j, 1, 0))
            rr, ii = rr + z[j].real * real, ii + z[j].imag * imaginary
            ir, ri = ir + z[j].imag * real, ri + z[j].real * imaginary
        store(by_m, (m & 1, m >> 1, 0, 0), rr + ii)
        store(by_m, (m & 1, m >> 1, 1, 0), ir - ri)
        store(by_m, (2 + (m & 1), m >> 1, 0, 0), rr - ii)
        store(by_m, (2 + (m & 1), m >> 1, 1, 0), ir + ri)
        begin = ends[m]
    for part in range(4):
        transform(to_angles[part & 1], by_m[part], by_angle[part])


@helper
def _relative(excess: Lanes, curvature: Lanes, peak: Lanes) -> Lanes:
    """The likelihood at one angle, over that of which `peak` is the logarithm, less E/2."""
    return exp(larger(excess * (1 + excess * curvature) - peak, spread(LOWEST_EXPONENT)))


@kernel
def sum_over_angles(
    ends: Long1,
    to_angles: Float4,
    templates: Float4,
    z: Complex3,
    energies: Float2,
    curvatures: Float2,
    peaks: Out[Float4],
    totals: Out[Float4],
    by_m: Out[Float4],
    by_angle: Out[Float4],
) -> None:
    """Into (n, shifts, 2, blocks · LANES), for each template and then its mirror image:

    peaks : the highest log-likelihood ratio of any angle, less E/2.
    totals : the sum over the angles of the likelihood, over the highest.
    """
    assert by_m.shape[2:] == by_angle.shape[2:] == templates.shape[2:] == (2, LANES)
    assert to_angles.shape[3] == 2
    for block in range(len(templates)):
        first = block * LANES
        for i in range(len(z)):
            energy, curvature = load(energies, (i, first)), load(curvatures, (i, first))
            for shift in range(z.shape[1]):
                _correlate(ends, to_angles, templates[block], z[i, shift], by_m, by_angle)
                for mirror in range(2):
                    peak, total = spread(LOWEST), spread(0)
                    for k in range(to_angles.shape[1]):
                        a, b, c, d = _load_four(by_angle, mirror, k)
                        four = _butterfly(a - energy, b, c, d)
                        _store_four(by_angle, mirror, k, four)
                        for excess in four:
                            peak = larger(excess * (1 + excess * curvature), peak)
                    for k in range(to_angles.shape[1]):
                        for excess in _load_four(by_angle, mirror, k):
                            total = total + _relative(excess, curvature, peak)
                    store(peaks, (i, shift, mirror, first), peak)
                    store(totals, (i, shift, mirror, first), total)


@kernel
def add_aligned(
    ends: Long1,
    to_angles: Float4,
    templates: Float4,
    z: Complex3,
    energies: Float2,
    curvatures: Float2,
    to_frequencies: Float4,
    peaks: Float4,
    weights: Float4,
    chosen: Long2,
    sums: Out[Float4],
    squares: Out[Float2],
    by_m: Out[Float4],
    by_angle: Out[Float4],
) -> None:
    """Add each image to each template, turned back from every angle by that pose's probability.

    to_frequencies : `to_angles` with its two middle axes swapped.
    peaks : from `sum_over_angles`. weights : in that shape, the probability of the best angle.
    chosen : (k, 3) the block, the image and the shift of each combination that is worth adding.
    Into sums, in the shape of templates : the images, times their expected amplitude.
    Into squares, in that of energies : the expected square of the amplitude.
    """
    assert by_m.shape[2:] == by_angle.shape[2:] == templates.shape[2:] == (2, LANES)
    assert to_angles.shape[3] == to_frequencies.shape[3] == 2
    for row in range(len(chosen)):
        block, i, shift = chosen[row, 0], chosen[row, 1], chosen[row, 2]
        first, image = block * LANES, z[i, shift]
        energy, curvature = load(energies, (i, first)), load(curvatures, (i, first))
        square = load(squares, (i, first))
        _correlate(ends, to_angles, templates[block], image, by_m, by_angle)
        for mirror in range(2):
            peak = load(peaks, (i, shift, mirror, first))
            weight = load(weights, (i, shift, mirror, first))
            for k in range(to_angles.shape[1]):
                a, b, c, d = _load_four(by_angle, mirror, k)
                a, b, c, d = _butterfly(a - energy, b, c, d)
                a, square = _weighted(a, curvature, peak, weight, square)
                b, square = _weighted(b, curvature, peak, weight, square)
                c, square = _weighted(c, curvature, peak, weight, square)
                d, square = _weighted(d, curvature, peak, weight, square)
                _store_four(by_angle, mirror, k, _butterfly(a, b, c, d))
        store(squares, (i, first), square)
        for part in range(4):
            transform(to_frequencies[part & 1], by_angle[part], by_m[part])
        _add_turned_back(ends, image, by_m, sums[block])


@helper
def _weighted(
    excess: Lanes, curvature: Lanes, peak: Lanes, weight: Lanes, square: Lanes
) -> tuple[Lanes, Lanes]:
    """A pose's probability times its amplitude, and `square` plus its share of that sum."""
    probability = weight * _relative(excess, curvature, peak)
    amplitude, variance = 1 + 2 * curvature * excess, 2 * curvature
    return probability * amplitude, square + probability * (amplitude * amplitude + variance)


@helper
def _add_turned_back(ends: Long1, z: Complex1, by_m: Float4, sums: Float3) -> None:
    """Add z·Σ weight·exp(−imφ), and the conjugate of the same sum for the mirror image."""
    begin = 0
    for m in range(len(ends)):
        cos, sin = load(by_m, (m & 1, m >> 1, 0, 0)), load(by_m, (m & 1, m >> 1, 1, 0))
        mirrored_cos = load(by_m, (2 + (m & 1), m >> 1, 0, 0))
        mirrored_sin = load(by_m, (2 + (m & 1), m >> 1, 1, 0))
        for j in range(begin, ends[m]):
            real = z[j].real * (cos + mirrored_cos) + z[j].imag * (sin + mirrored_sin)
            imaginary = z[j].imag * (cos - mirrored_cos) - z[j].real * (sin - mirrored_sin)
            store(sums, (j, 0, 0), load(sums, (j, 0, 0)) + real)
            store(sums, (j, 1, 0), load(sums, (j, 1, 0)) + imaginary)
        begin = ends[m]
