"""The CTFs of many images, each with its envelope, in one pass."""

from smhdenoise.kernels.jit import Float1, Float2, Out, kernel, unsigned_range
from smhdenoise.kernels.lanes import (
    LANES,
    LOWEST_EXPONENT,
    absolute,
    cos_and_sin,
    exp,
    larger,
    load,
    spread,
    store,
)


@kernel
def damped_sines(
    phases: Float2,
    phase_terms: Float2,
    exponents: Float2,
    exponent_terms: Float2,
    scales: Float1,
    factors: Float1,
    unsigned: int,
    out: Out[Float2],
    row: Out[Float1],
) -> None:
    """Into (n, p): scale · factor · sin(2π · phases @ phase_terms) · exp(exponents @ their terms).

    phases, exponents, scales : (n, k), (n, j) and (n,), of the images. j may be 0.
    phase_terms, exponent_terms, factors : (k, ...), (j, ...) and (...), of at least the padded p
        frequencies.
    unsigned : whether the sign is dropped. row : (padded p,) to work in.
    """
    for i in range(len(out)):
        for first in range(0, out.shape[1], LANES):
            turns = exponent = spread(0)
            for k in unsigned_range(0, phases.shape[1]):
                turns = turns + phases[i, k] * load(phase_terms, (k, first))
            value = cos_and_sin(turns)[1] * (scales[i] * load(factors, (first,)))
            if exponents.shape[1]:
                for k in unsigned_range(0, exponents.shape[1]):
                    exponent = exponent + exponents[i, k] * load(exponent_terms, (k, first))
                value = value * exp(larger(exponent, spread(LOWEST_EXPONENT)))
            store(row, (first,), absolute(value) if unsigned else value)
        for p in range(out.shape[1]):
            out[i, p] = row[p]
