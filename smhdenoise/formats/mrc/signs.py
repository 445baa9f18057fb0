"""Whether the bytes of mode 0 are signed, as MRC2014 has it, or unsigned, as in older files."""

from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.formats.streams import is_compressed, open_input

_PIECES, _PIECE_BYTES = 8, 1 << 15
#: Bytes that fill their range evenly have a deviation of 74 either way, and tell nothing.
_EVEN_DEVIATION = 68


def sample_bytes(path: Path, offset: int, count: int) -> Array:
    """uint8 pieces from all over the `count` bytes at `offset`; the first ones if compressed."""
    size = min(-(-count // _PIECES), _PIECE_BYTES)
    with open_input(path) as stream:
        step = size if is_compressed(stream) else max(count // _PIECES, size)
        pieces = []
        for start in range(0, count, step)[:_PIECES]:
            stream.seek(offset + start)
            pieces.append(stream.read(min(size, count - start)))
    return np.frombuffer(b"".join(pieces), np.uint8)


def is_unsigned(sample: Array, low: float, high: float) -> bool:
    """From the header's minimum and maximum if the uint8 `sample` bears them out, else from it."""
    if not len(sample):
        return False
    signed = sample.view(np.int8)
    if 127 < high <= 255 and 0 <= low <= sample.min() and sample.max() <= high:
        return True
    if -128 <= low < 0 and high <= 127 and low <= signed.min() and signed.max() <= high:
        return False
    if sample.max() < 128 or sample.min() >= 128:
        # Both readings agree but for an offset. The right one leaves room for the other pixels.
        return bool(64 < sample.mean() < 192)
    # The wrong reading cuts the histogram in two, and moves the parts to the ends of the range.
    return bool(sample.std() < min(signed.std(), _EVEN_DEVIATION))
