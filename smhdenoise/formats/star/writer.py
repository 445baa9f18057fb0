"""Writing STAR files that obey RELION's parser and the stricter CIF rules of gemmi."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from smhdenoise.errors import InputError
from smhdenoise.formats.star.table import Block, Column, Table, row_count, shown

_SAFE_BYTES = bytes(set(range(0x21, 0x7F)) - set(b"\"'#$;"))
_RESERVED = re.compile(rb"\n(?:_|data_|loop_|save_|stop_|global_)", re.IGNORECASE)


def write_star(path: Path, tables: dict[str, Table]) -> None:
    """Write tables by block name. `general` takes the label-value form that RELION gives it."""
    with path.open("wb") as stream:
        for name, table in tables.items():
            stream.write(f"\n# version 30001\n\ndata_{name}\n\n".encode())
            stream.writelines(_lines(table, as_pairs=name == "general" and row_count(table) == 1))
            stream.write(b"\n")


def needs_quotes(value: bytes) -> bool:
    """Whether some STAR reader would take `value` for anything but one plain value."""
    return bool(not value or value.translate(None, _SAFE_BYTES) or _RESERVED.match(b"\n" + value))


def _lines(table: Table, as_pairs: bool) -> Iterator[bytes]:
    if as_pairs:
        for label, column in table.items():
            yield b"_%s %s\n" % (label.encode(), _quoted(column[0]))
        return
    yield b"loop_\n"
    for number, label in enumerate(table, 1):
        yield f"_{label} #{number}\n".encode()
    for row in zip(*map(_tokens, table.values()), strict=True):
        yield b" ".join(row) + b"\n"


def _tokens(column: Column) -> Iterator[bytes]:
    return chain.from_iterable(map(_block_tokens, column.blocks))


def _block_tokens(block: Block) -> list[bytes]:
    text = block.text()
    values = text.split(b"\n")
    plain = not text.translate(None, _SAFE_BYTES + b"\n") and all(values)
    if plain and not (b"_" in text and _RESERVED.search(b"\n" + text)):
        return values
    return [_quoted(value) for value in values]


def _quoted(value: bytes) -> bytes:
    if not needs_quotes(value):
        return value
    # Best is a quote that the value lacks; next, one that no white space follows in it.
    for ending in (b"", rb"\s"):
        for quote in (b'"', b"'"):
            if not re.search(quote + ending, value):
                return quote + value + quote
    raise InputError(
        f"{shown(value)} has both kinds of quote before spaces, which a STAR file cannot hold. "
        "Rename it."
    )
