"""Scattered rows of a file, read without coming back to the interpreter for each."""

from smhdenoise.compiled.jit import kernel
from smhdenoise.compiled.kinds import Bytes, Longs
from smhdenoise.compiled.lanes import after, pread


@kernel
def read_pieces(descriptor: int, offsets: Longs, n: int, size: int, out: Bytes, got: Longs) -> None:
    """Into (n, size): the bytes at each offset. Into got, (n,): what each call returned."""
    for k in range(n):
        got[k] = pread(descriptor, after(out, k * size), size, offsets[k])
