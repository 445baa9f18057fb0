"""Sums over all pixels of an image, in one or two passes while it is in the cache."""

import numpy as np

from smhdenoise.kernels.jit import (
    Byte2,
    Double2,
    Float1,
    Float2,
    Float3,
    Int1,
    Int2,
    Out,
    Short1,
    Word2,
    helper,
    kernel,
)


@kernel
def mean_and_scatter(values: Float2, out: Out[Double2]) -> None:
    """Into (2, n): the mean of each row, and the sum of the squared deviations from it."""
    n, width = values.shape
    for row in range(n):
        first, total, scatter = values[row, 0], np.float32(0), np.float32(0)
        for k in range(width):
            total += values[row, k] - first
        mean = total / width + first
        rounded = np.float32(mean)
        for k in range(width):
            scatter += (values[row, k] - rounded) * (values[row, k] - rounded)
        out[0, row], out[1, row] = mean, scatter


@kernel
def level_and_measure(images: Out[Float3], fits: Float3, levels: Float1, out: Out[Float2]) -> None:
    """Subtract its level from each image. Then, into (n, 7): its products with the (4, box, box)
    fits; the sum of its squares; and for its upper and its lower half, the sum of the squared
    responses to a checkerboard of 2 × 2 pixels."""
    n, box, _ = images.shape
    half = box >> 2
    for row in range(n):
        a = b = c = d = squares = np.float32(0)
        level = levels[row]
        for y in range(box):
            for x in range(box):
                images[row, y, x] -= level
            for x in range(box):
                value = images[row, y, x]
                a, b = a + value * fits[0, y, x], b + value * fits[1, y, x]
                c, d = c + value * fits[2, y, x], d + value * fits[3, y, x]
                squares += value * value
        out[row, 0], out[row, 1], out[row, 2], out[row, 3] = a, b, c, d
        out[row, 4], out[row, 5], out[row, 6] = squares, 0, 0
        for y in range(2 * half):
            squares = np.float32(0)
            for x in range(2 * half):
                detail = images[row, 2 * y, 2 * x] - images[row, 2 * y + 1, 2 * x]
                detail -= images[row, 2 * y, 2 * x + 1] - images[row, 2 * y + 1, 2 * x + 1]
                squares += detail * detail
            out[row, 5 if y < half else 6] += squares


#: The signs of a speckle fill this many words of 64 bits.
WORDS = 7


@helper
def _bits_set(word: np.uint64) -> int:
    """The usual sum of ever wider fields, which compilers turn into one instruction."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@kernel
def most_alike(
    speckles: Byte2, signs: Word2, most_unlike: int, best: Out[Int2], which: Out[Int2]
) -> None:
    """For each of the first n speckles, the two others that match it best.

    signs : (len(speckles), WORDS). A pair is passed over if more of them differ than `most_unlike`.
    best, which : (n, 2) their products with it, and their indices. `best` starts at the least
        product that counts.
    """
    for row in range(len(best)):
        for other in range(len(speckles)):
            unlike = 0
            for word in range(WORDS):
                unlike += _bits_set(signs[row, word] ^ signs[other, word])
            if unlike > most_unlike or other == row:
                continue
            product = np.int32(0)
            for k in range(speckles.shape[1]):
                product += np.int32(speckles[row, k]) * np.int32(speckles[other, k])
            if product > best[row, 0]:
                best[row, 1], which[row, 1] = best[row, 0], which[row, 0]
                best[row, 0], which[row, 0] = product, other
            elif product > best[row, 1]:
                best[row, 1], which[row, 1] = product, other


@kernel
def from_float16(halves: Short1, out: Out[Int1]) -> None:
    """The bits of float32 from those of any float16. NumPy converts them one by one."""
    for k in range(len(out)):
        bits = np.int32(halves[k])
        size = bits & 0x7FFF
        # The exponent's bias differs by 112, and Inf and NaN have the highest exponent in both.
        normal = np.int32((size + ((224 if size >= 0x7C00 else 112) << 10)) << 13)
        subnormal = np.float32(np.float32(size) * np.float32(2.0**-24)).view(np.int32)
        out[k] = (bits >> 15 << 31) | (normal if size >> 10 else subnormal)
