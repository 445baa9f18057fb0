"""Between a band's spectra and other forms of them.

waves : (n, 2, side, side) complex, for ky and kx from 0 to side − 1. They are the sums of an image
    against cos(2π·ky·y) or against the sine, and against exp(−2πi·kx·x), and so hold ky and −ky.
"""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.kernels.jit import (
    Byte2,
    Complex2,
    Complex4,
    Float1,
    Float2,
    Int1,
    Long1,
    Out,
    Short1,
    kernel,
)


@kernel
def from_waves(waves: Complex4, ky: Long1, kx: Long1, fold: Float1, out: Out[Complex2]) -> None:
    """Into (n, len(band)): the spectra at these frequencies, times their folds."""
    for row in range(len(out)):
        for p in range(len(fold)):
            cos, sin = waves[row, 0, abs(ky[p]), kx[p]], waves[row, 1, abs(ky[p]), kx[p]]
            signed = -fold[p] if ky[p] < 0 else fold[p]
            real = fold[p] * cos.real + signed * sin.imag
            out[row, p] = complex(real, fold[p] * cos.imag - signed * sin.real)


@kernel
def to_waves(spectra: Complex2, ky: Long1, kx: Long1, fold: Float1, waves: Out[Complex4]) -> None:
    """The adjoint of `from_waves`, added to the waves."""
    for row in range(len(spectra)):
        for p in range(len(fold)):
            real, imaginary = spectra[row, p].real, spectra[row, p].imag
            signed = -fold[p] if ky[p] < 0 else fold[p]
            waves[row, 0, abs(ky[p]), kx[p]] += complex(fold[p] * real, fold[p] * imaginary)
            waves[row, 1, abs(ky[p]), kx[p]] += complex(-signed * imaginary, signed * real)


@kernel
def widen(halves: Short1, out: Out[Int1]) -> None:
    """The bits of float32 from those of finite float16. Values below 6.2e-5 become 0."""
    for k in range(len(out)):
        bits = int(halves[k])
        size = bits & 0x7FFF
        sign = bits >> 15 << 31  # as a negative number, which fits 32 bits
        out[k] = sign | ((size + (112 << 10)) << 13 if size >> 10 else 0)


@kernel
def round_to_bytes(values: Float2, units: Float1, out: Out[Byte2]) -> None:
    """(n, p) values in (n,) units, into all but the first of (n, 1 + p) columns."""
    most = np.float32(127)
    for row in range(len(out)):
        factor = np.float32(1) / units[row]
        for p in range(values.shape[1]):
            out[row, p + 1] = np.int32(np.rint(min(max(values[row, p] * factor, -most), most)))


def scaled(spectra: Array, factors: Array, count: int | None = None) -> Array:
    """(n, count) complex64: the first columns of spectra, times (n, ...) or (...) real factors.

    NumPy would make the factors complex first, which takes several times as long.
    """
    factors, (n, width) = np.atleast_2d(factors), spectra[:, :count].shape
    assert len(factors) in (1, n) and factors.shape[1] >= width
    out = np.empty((n, width), np.complex64)
    scale(spectra, factors, out)
    return out


@kernel
def scale(spectra: Complex2, factors: Float2, out: Out[Complex2]) -> None:
    """`scaled`, into as many columns as `out` has."""
    for row in range(len(out)):
        own = min(row, len(factors) - 1)
        for p in range(out.shape[1]):
            value, factor = spectra[row, p], factors[own, p]
            out[row, p] = complex(value.real * factor, value.imag * factor)


@kernel
def divide(
    spectra: Complex2, gains: Float2, least: float, out: Out[Complex2], sizes: Out[Float2]
) -> None:
    """Into `sizes` the absolute gains, and into `out` the spectra over those, or over `least`."""
    floor = np.float32(least)
    for row in range(len(out)):
        for p in range(out.shape[1]):
            size, value = abs(gains[row, p]), spectra[row, p]
            factor = np.float32(1) / (size if size > floor else floor)
            sizes[row, p], out[row, p] = size, complex(value.real * factor, value.imag * factor)
