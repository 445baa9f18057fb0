"""Tables of text, held compressed.

Values stay the bytes that the file had, so `001` is never turned into `1`. A million rows of a
RELION table take under 200 MB, and every operation works on one block at a time.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, repeat

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.errors import InputError

_BLOCK_ROWS = 4096
_MAX_BLOCK_BYTES = 1 << 26
#: Cutting one value out of a block takes about as long as splitting off this many.
_SPARSE = 8


def shown(value: bytes) -> str:
    """A value as it can be printed in a message."""
    text = value.decode(errors="backslashreplace")
    return repr(text if len(text) <= 200 else text[:200] + "…")


@dataclass(frozen=True, slots=True)
class Block:
    """`count` consecutive values of a column, joined by newlines, as a zlib stream."""

    count: int
    packed: bytes

    @classmethod
    def of(cls, values: Sequence[bytes]) -> "Block":
        # Paths and constants shrink a lot and fast. Varying numbers would take a third of the
        # time of reading a file to lose half their size, so they wait for `deflated`.
        text = b"\n".join(values)
        repetitive = len(text) > 24 * len(values) or values[0] == values[-1]
        return cls(len(values), zlib.compress(text, 1 if repetitive else 0))

    def deflated(self) -> "Block":
        """The same block at its smallest, for storage."""
        text = self.text()
        return Block(self.count, zlib.compress(text, 1)) if len(self.packed) > len(text) else self

    def text(self) -> bytes:
        """The values, one a line."""
        return self._inflated()[0]

    def values(self) -> list[bytes]:
        return self.text().split(b"\n")

    def at(self, rows: Array) -> list[bytes]:
        """The values at `rows`. A few are cut out of the text, which spares splitting it."""
        text, breaks = self._inflated()
        if len(rows) * _SPARSE > self.count:
            return list(map(text.split(b"\n").__getitem__, rows.tolist()))
        edges = np.concatenate(([-1], breaks.nonzero()[0], [len(text)]))
        spans = zip(edges[rows].tolist(), edges[rows + 1].tolist(), strict=True)
        return [text[before + 1 : end] for before, end in spans]

    def _inflated(self) -> tuple[bytes, Array]:
        """The text, and which of its bytes are newlines."""
        inflater = zlib.decompressobj()
        try:
            text = inflater.decompress(self.packed, _MAX_BLOCK_BYTES)
            breaks = np.frombuffer(text, np.uint8) == ord("\n")
            if inflater.eof and np.count_nonzero(breaks) + 1 == self.count:
                return text, breaks
        except zlib.error:
            pass
        raise InputError("The stored particle table is damaged. Run the first stage again.")


@dataclass(frozen=True)
class Column:
    """A sequence of values, each of them bytes without a newline."""

    blocks: tuple[Block, ...] = ()

    @classmethod
    def of(cls, values: Iterable[bytes]) -> "Column":
        source = iter(values)
        batches = iter(lambda: list(islice(source, _BLOCK_ROWS)), [])
        return cls(tuple(map(Block.of, batches)))

    @classmethod
    def constant(cls, value: bytes, count: int) -> "Column":
        return cls.of(repeat(value, count))

    @classmethod
    def from_array(cls, array: Array) -> "Column":
        """(n,) numbers or strings. Floats get 7 significant digits if float32, otherwise 10."""
        items = chain.from_iterable(array[b].tolist() for b in blocks(len(array), _BLOCK_ROWS))
        if array.dtype.kind == "f":
            return cls.of(map((b"%.7g" if array.itemsize <= 4 else b"%.10g").__mod__, items))
        if array.dtype.kind in "iub":
            return cls.of(map(b"%d".__mod__, items))
        return cls.of(one_line(v if isinstance(v, bytes) else str(v).encode()) for v in items)

    def __len__(self) -> int:
        return sum(block.count for block in self.blocks)

    def __iter__(self) -> Iterator[bytes]:
        return chain.from_iterable(block.values() for block in self.blocks)

    def __getitem__(self, row: int) -> bytes:
        for block in self.blocks:
            if 0 <= row < block.count:
                return block.values()[row]
            row -= block.count
        raise IndexError("row out of range")

    def __add__(self, other: "Column") -> "Column":
        return Column(self.blocks + other.blocks)

    def numbers(self) -> Array:
        """(n,) float64, with NaN for each value that is not a number."""
        return np.concatenate([np.empty(0), *map(_numbers, self.blocks)])

    def where(self, keep: Array) -> "Column":
        """The values at which the (n,) mask is true."""
        kept, start = [], 0
        for block in self.blocks:
            rows = keep[start : start + block.count].nonzero()[0]
            start += block.count
            if len(rows) == block.count:
                kept.append(block)
            elif len(rows):
                kept.append(Block.of(block.at(rows)))
        return Column(tuple(kept))

    def lookup(self, rows: Array) -> "Column":
        """The values at `rows`, in any order. This unpacks the whole column: for short ones."""
        return Column.of(map(list(self).__getitem__, rows))


#: Columns of one length, by label (without the leading underscore).
Table = dict[str, Column]


def row_count(table: Table) -> int:
    return len(next(iter(table.values()), ()))


def rows_where(table: Table, keep: Array) -> Table:
    """The rows at which the (n,) mask is true."""
    return {label: column.where(keep) for label, column in table.items()}


def one_line(value: bytes) -> bytes:
    """`value`, if a STAR file can hold it."""
    if b"\n" in value or b"\r" in value or b"\0" in value:
        raise InputError(
            f"{shown(value)} has a line break or a NUL, which a STAR file cannot hold. Rename it."
        )
    return value


def _numbers(block: Block) -> Array:
    text = block.text()
    first = text.partition(b"\n")[0]
    if text.endswith(first) and text[len(first) + 1 :] == text[: -len(first) - 1]:
        return np.full(block.count, _number(first))  # constant, as many columns are
    values = text.split(b"\n")
    try:
        if b"_" not in text:  # Python alone reads 1_0 as ten
            return np.fromiter(map(float, values), np.float64, block.count)
    except ValueError:
        pass
    return np.fromiter(map(_number, values), np.float64, block.count)


def _number(value: bytes) -> float:
    try:
        return np.nan if b"_" in value else float(value)
    except ValueError:
        return np.nan
