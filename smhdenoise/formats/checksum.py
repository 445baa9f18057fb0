"""The CRC-32 of a large file, from those of its blocks, which threads take at once."""

import os
import zlib
from pathlib import Path

from smhdenoise.arrays import blocks
from smhdenoise.runtime import Runtime

#: Bytes in a task, and in one reading.
BLOCK, READ = 1 << 24, 1 << 19
_POLYNOMIAL, _ONE = 0xEDB88320, 1 << 31


def crc32(path: Path, length: int, runtime: Runtime | None = None) -> int:
    """Of the first `length` bytes."""
    with path.open("rb", buffering=0) as file:

        def of_block(block: slice) -> int:
            own = 0
            for start in range(block.start, block.stop, READ):
                own = zlib.crc32(os.pread(file.fileno(), min(READ, block.stop - start), start), own)
            return own

        parts, checksum = blocks(length, BLOCK), 0
        for part, own in zip(parts, (runtime or Runtime(1)).each(of_block, parts), strict=True):
            checksum = _followed_by(checksum, part.stop - part.start) ^ own
    return checksum


def _followed_by(checksum: int, count: int) -> int:
    """A CRC is a remainder of polynomials, and each further byte multiplies it by x⁸."""
    factor = _ONE >> 8
    while count:
        if count & 1:
            checksum = _product(checksum, factor)
        factor, count = _product(factor, factor), count >> 1
    return checksum


def _product(first: int, second: int) -> int:
    """Of two polynomials, modulo that of the CRC. The highest bit stands for x⁰."""
    product = 0
    for power in range(32):
        if first & _ONE >> power:
            product ^= second
        second = second >> 1 ^ _POLYNOMIAL * (second & 1)
    return product
