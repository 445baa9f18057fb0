"""The tables that travel in the stage files, from the input to `denoised.star`.

The bytes are one line of JSON, which lists the tables, their columns and each block's row count
and length, followed by the blocks themselves: newline-separated values, deflated with zlib.
"""

import json
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path

from smhdenoise.errors import InputError
from smhdenoise.formats.limits import MAX_PARTICLES
from smhdenoise.formats.star.table import Block, Column, Table

_VERSION = 1


@dataclass(frozen=True)
class Metadata:
    """Particles in RELION 3.1's layout.

    root : the folder from which `locate_stacks` finds the stack of every `rlnImageName`.
    others : any further tables, by block name.
    """

    optics: Table
    particles: Table
    root: Path
    others: dict[str, Table] = field(default_factory=dict)

    @property
    def tables(self) -> dict[str, Table]:
        """Every table by block name, in the order to write them."""
        return {**self.others, "optics": self.optics, "particles": self.particles}

    def to_bytes(self) -> bytes:
        tables = {
            name: {label: [b.deflated() for b in column.blocks] for label, column in table.items()}
            for name, table in self.tables.items()
        }
        layout = {
            name: {label: [(b.count, len(b.packed)) for b in own] for label, own in table.items()}
            for name, table in tables.items()
        }
        index = json.dumps({"version": _VERSION, "root": str(self.root), "tables": layout})
        packed = (b.packed for table in tables.values() for own in table.values() for b in own)
        return b"".join([index.encode(), b"\n", *packed])

    @classmethod
    def from_bytes(cls, data: bytes) -> "Metadata":
        stream = BytesIO(data)
        try:
            index = json.loads(stream.readline())
            tables = {name: _read_table(stream, table) for name, table in index["tables"].items()}
            optics, particles = tables.pop("optics"), tables.pop("particles")
            if index["version"] != _VERSION or stream.read(1) or "rlnImageName" not in particles:
                raise ValueError("not a particle table of this version")
            return cls(optics, particles, Path(index["root"]), tables)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            raise InputError(
                "The stored particle table is missing, damaged or from a later version. "
                "Run the first stage again."
            ) from error


def _read_table(stream: BytesIO, layout: dict[str, list[tuple[int, int]]]) -> Table:
    start = stream.tell()
    table = {
        label: Column(tuple(Block(count, stream.read(size)) for count, size in sizes))
        for label, sizes in layout.items()
    }
    if stream.tell() - start != sum(size for sizes in layout.values() for _, size in sizes):
        raise ValueError("truncated")
    lengths = {len(column) for column in table.values()}
    if len(lengths) != 1 or max(lengths) > MAX_PARTICLES:
        raise ValueError("columns of different or impossible lengths")
    return table
