"""Sums over all pixels of an image, in one or two passes while it is in the cache."""

from smhdenoise.compiled.jit import kernel
from smhdenoise.compiled.kinds import Bytes, Doubles, Floats, Ints, Longs
from smhdenoise.compiled.lanes import LANES, after, highest, larger, load, ones_in, spread, total


@kernel
def moments(values: Floats, n: int, width: int, out: Doubles) -> None:
    """Into (n, 4): the least and the largest in each row of (n, width), their mean, and the sum of
    their squared deviations from it. A NaN shows in the last two alone."""
    whole = width & -LANES
    for row in range(n):
        own = after(values, row * width)
        low, high, sums, squares = spread(-own[0]), spread(own[0]), spread(0), spread(0)
        for group in range(width // LANES):
            lanes = load(own, group * LANES)
            low, high, sums = larger(0 - lanes, low), larger(lanes, high), sums + (lanes - own[0])
        least, most, mean, scatter = -highest(low), highest(high), 0.0 + total(sums), 0.0
        for k in range(whole, width):
            least, most, mean = min(least, own[k]), max(most, own[k]), mean + (own[k] - own[0])
        mean = mean / width + own[0]
        for group in range(width // LANES):
            lanes = load(own, group * LANES) - mean
            squares += lanes * lanes
        for k in range(whole, width):
            scatter += (own[k] - mean) * (own[k] - mean)
        out[4 * row], out[4 * row + 1] = least, most
        out[4 * row + 2], out[4 * row + 3] = mean, scatter + total(squares)


@kernel
def level_and_measure(
    images: Floats, n: int, box: int, fits: Floats, levels: Floats, out: Floats
) -> None:
    """Take its level from each image. Then, into (n, 7): its products with the (4, box²) fits; the
    sum of its squares; and that of the checkerboard of 2 × 2 pixels in its upper and lower half."""
    size, half = box * box, box >> 2
    for row in range(n):
        image, own, level = after(images, row * size), after(out, 7 * row), levels[row]
        a = b = c = d = squares = level - level
        for k in range(size):
            image[k] -= level
        for k in range(size):
            value = image[k]
            a, b = a + value * fits[k], b + value * fits[size + k]
            c, d = c + value * fits[2 * size + k], d + value * fits[3 * size + k]
            squares += value * value
        own[0], own[1], own[2], own[3], own[4], own[5], own[6] = a, b, c, d, squares, 0, 0
        for y in range(2 * half):
            upper, lower, squares = (
                after(image, 2 * y * box),
                after(image, (2 * y + 1) * box),
                level - level,
            )
            for x in range(2 * half):
                detail = (upper[2 * x] - lower[2 * x]) - (upper[2 * x + 1] - lower[2 * x + 1])
                squares += detail * detail
            own[5 + (y >= half)] += squares


#: The signs of a speckle fill this many words of 64 bits.
WORDS = 7


@kernel
def most_alike(
    speckles: Bytes,
    width: int,
    signs: Longs,
    n: int,
    others: int,
    most_unlike: int,
    best: Ints,
    which: Ints,
) -> None:
    """For each of the first n of (others, width) speckles, the two that match it best.

    signs : (others, WORDS). A pair is passed over if more of them differ than `most_unlike`.
    best, which : (n, 2) their products with it, and their indices. `best` starts at the least
        that counts.
    """
    for row in range(n):
        own, mine = after(signs, WORDS * row), after(speckles, width * row)
        for other in range(others):
            unlike = 0
            for word in range(WORDS):
                unlike += ones_in(own[word] ^ signs[WORDS * other + word])
            if unlike <= most_unlike and other != row:
                product = 0
                for k in range(width):
                    product += mine[k] * speckles[width * other + k]
                if product > best[2 * row]:
                    best[2 * row + 1], which[2 * row + 1] = best[2 * row], which[2 * row]
                    best[2 * row], which[2 * row] = product, other
                elif product > best[2 * row + 1]:
                    best[2 * row + 1], which[2 * row + 1] = product, other
