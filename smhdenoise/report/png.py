"""Grey images as PNG data URLs."""

import base64
import struct
import zlib

import numpy as np

from smhdenoise.arrays import Array

_SIGNATURE = b"\x89PNG\r\n\x1a\n"


def data_urls(images: Array, black: float, white: float) -> list[str]:
    """One URL for each of (n, height, width) images, with row 0 at the top."""
    n, height, width = images.shape
    lines = np.zeros((n, height, 1 + width), np.uint8)  # each starts with its filter type: none
    if white > black:
        lines[:, :, 1:] = np.clip((images - black) * (255 / (white - black)) + 0.5, 0, 255)
    else:
        lines[:, :, 1:] = 128
    start = _SIGNATURE + _chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0))
    files = (start + _chunk(b"IDAT", _deflate(one)) + _chunk(b"IEND", b"") for one in lines)
    return ["data:image/png;base64," + base64.b64encode(file).decode() for file in files]


def _deflate(lines: Array) -> bytes:
    # Noise has no repeats, and a search for them would take most of the time.
    compressor = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    return compressor.compress(lines.tobytes()) + compressor.flush()


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
