"""Between a band's spectra and other forms of them.

waves : (n, 2, side, side) complex, for side = reach + 1: the sums of an image against cos(2π·ky·y)
    and against the sine, for ky ≥ 0, and against exp(−2πi·kx·x). They hold ky and −ky at once.
"""

from smhdenoise.compiled.jit import kernel
from smhdenoise.compiled.kinds import Floats, Ints, Longs, Pairs, Shorts
from smhdenoise.compiled.lanes import after


@kernel
def from_waves(
    waves: Floats, n: int, side: int, ky: Longs, kx: Longs, fold: Floats, count: int, out: Pairs
) -> None:
    """Into (n, count): the spectra at these frequencies, times their folds."""
    for row in range(n):
        own = after(out, 2 * count * row)
        for p in range(count):
            cos = after(waves, 2 * ((2 * row * side + abs(ky[p])) * side + kx[p]))
            sin, signed = after(cos, 2 * side * side), -fold[p] if ky[p] < 0 else fold[p]
            own[2 * p] = fold[p] * cos[0] + signed * sin[1]
            own[2 * p + 1] = fold[p] * cos[1] - signed * sin[0]


@kernel
def to_waves(
    spectra: Pairs, n: int, side: int, ky: Longs, kx: Longs, fold: Floats, count: int, waves: Floats
) -> None:
    """The adjoint of `from_waves`, added to the waves."""
    for row in range(n):
        own = after(spectra, 2 * count * row)
        for p in range(count):
            cos = after(waves, 2 * ((2 * row * side + abs(ky[p])) * side + kx[p]))
            sin, signed = after(cos, 2 * side * side), -fold[p] if ky[p] < 0 else fold[p]
            real, imaginary = own[2 * p], own[2 * p + 1]
            cos[0], cos[1] = cos[0] + fold[p] * real, cos[1] + fold[p] * imaginary
            sin[0], sin[1] = sin[0] - signed * imaginary, sin[1] + signed * real


@kernel
def widen(halves: Shorts, count: int, out: Ints) -> None:
    """The bits of float32 from those of finite float16. Values below 6.2e-5 become 0."""
    for k in range(count):
        size = halves[k] & 0x7FFF
        out[k] = (halves[k] & 0x8000) << 16 | ((size + (112 << 10)) << 13 if size >> 10 else 0)
