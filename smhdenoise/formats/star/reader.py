"""Parsing the STAR dialect of cryo-EM programs: one table per block, one row per line."""

import re
from collections.abc import Iterator
from pathlib import Path

from smhdenoise.errors import InputError
from smhdenoise.formats.limits import MAX_COLUMNS, MAX_LINE_BYTES, MAX_PARTICLES, MAX_TABLES
from smhdenoise.formats.star.table import Block, Column, Table, shown
from smhdenoise.formats.streams import read_text

_CHUNK_BYTES = 1 << 19
# A quote closes a value only before white space, and `#` opens a comment only at a token's start.
_TOKEN = re.compile(rb"""#.*|"(?:.*?"(?=\s|$)|.*)|'(?:.*?'(?=\s|$)|.*)|\S+""")
_SPECIAL = re.compile(rb"""["'#]""")
# Alone on its line, `data_1.mrc` is the row of a one-column table and not a block.
_BLOCK_START = re.compile(rb"data_(?!.*\.mrcs?$)[^@/]*", re.IGNORECASE)


def read_star(path: Path) -> dict[str, Table]:
    """The tables of a file by block name, in order. Label-value pairs become a table of one row."""
    parser = _Parser(path)
    for text in _whole_lines(path):
        parser.feed(text)
    parser.close_block()
    return parser.tables


def _whole_lines(path: Path) -> Iterator[bytes]:
    """The file as UTF-8, in pieces that end with a line."""
    rest = b""
    for chunk in read_text(path, _CHUNK_BYTES):
        if "\0" in chunk:
            raise InputError(
                f"{path} is not a STAR file: it holds binary data. If it is text, save it as UTF-8."
            )
        text = rest + chunk.encode(errors="surrogateescape")
        end = text.rfind(b"\n") + 1
        rest = text[end:]
        if max(len(rest), text.find(b"\n")) > MAX_LINE_BYTES:
            raise InputError(
                f"{path} has a line of over {MAX_LINE_BYTES:,} bytes. Give a STAR file with one "
                "particle a line."
            )
        yield text[:end]
    yield rest.rstrip(b"\x1a") + b"\n"  # Ctrl-Z ends files from DOS tools


class _Parser:
    """Takes the text piece by piece, and keeps no more than one piece uncompressed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.tables: dict[str, Table] = {}
        self.line = 0
        self.name: str | None = None
        self.is_loop = False
        self.columns: dict[str, list[Block]] = {}
        self.pending: list[bytes] = []  # whole rows, value after value
        self.rows = 0

    def feed(self, text: bytes) -> None:
        if not self._take_plain_rows(text):
            for line in text.split(b"\n")[:-1]:
                self.line += 1
                self._take_line(line)
        if self.is_loop:
            self._pack(self.pending, len(self.columns))
            self.pending = []
        if self.rows > MAX_PARTICLES:
            raise self._error(f"the table passes the limit of {MAX_PARTICLES:,} rows. Split it.")

    def close_block(self) -> None:
        self._pack(self.pending, len(self.columns))
        if self.name is not None and self.columns:
            self.tables[self.name] = {k: Column(tuple(v)) for k, v in self.columns.items()}
        self.columns, self.pending, self.rows, self.is_loop = {}, [], 0, False

    def _take_plain_rows(self, text: bytes) -> bool:
        """The fast path: a piece that is nothing but complete rows without quotes or comments."""
        width = len(self.columns)
        # A line that is not a row has one or two tokens, which could pass for a narrow table's.
        if not self.rows or width < 3 or b"#" in text or b'"' in text or b"'" in text:
            return False
        tokens = text.replace(b"\n", b" \0 ").split()  # a NUL marks each line's end
        lines = text.count(b"\n")
        if len(tokens) != lines * (width + 1) or tokens[width :: width + 1].count(b"\0") != lines:
            return False
        self._pack(tokens, width + 1)
        self.line += lines
        self.rows += lines
        return True

    def _pack(self, tokens: list[bytes], stride: int) -> None:
        if tokens:
            for i, packed in enumerate(self.columns.values()):
                packed.append(Block.of(tokens[i::stride]))

    def _take_line(self, line: bytes) -> None:
        special = _SPECIAL.search(line)
        tokens = _TOKEN.findall(line) if special else line.split()
        if tokens and tokens[-1].startswith(b"#"):
            tokens.pop()
        if not tokens:
            return
        first = tokens[0]
        if special:
            tokens = [self._unquote(t) if t[0] in b"\"'" else t for t in tokens]
        if len(tokens) == 1 and _BLOCK_START.fullmatch(first):
            self._open_block(first[5:].decode(errors="replace"))
        elif self.name is None:
            raise self._error(
                f"expected a block such as data_particles, found {shown(line.strip())}. "
                "Give a STAR file, in which any other text starts with #."
            )
        elif len(tokens) == 1 and first.lower() == b"loop_":
            if self.columns:
                raise self._error("a second table in one block. Put a data_ line before it.")
            self.is_loop = True
        elif first.startswith(b"_") and not (self.rows and len(tokens) == len(self.columns)):
            self._add_label(first[1:].decode(errors="replace"), tokens[1:])
        else:
            self._add_row(tokens)

    def _unquote(self, token: bytes) -> bytes:
        if len(token) < 2 or token[-1] != token[0]:
            raise self._error(f"the quote in {shown(token)} is not closed. Close it.")
        return token[1:-1]

    def _open_block(self, name: str) -> None:
        self.close_block()
        if name in self.tables:
            raise self._error(
                f"a second block named data_{name}. If two files were pasted together, give "
                "them as separate inputs."
            )
        if len(self.tables) >= MAX_TABLES:
            raise self._error(f"more than {MAX_TABLES} tables. Give a file of particles.")
        self.name = name

    def _add_label(self, label: str, values: list[bytes]) -> None:
        if self.rows:
            raise self._error(f"the label _{label} follows the rows. Move it above them.")
        if not label or label in self.columns:
            raise self._error(f"the label _{label} is empty or repeated. Rename or remove it.")
        if len(self.columns) >= MAX_COLUMNS:
            raise self._error(f"more than {MAX_COLUMNS} columns. Remove those that are not needed.")
        if not self.is_loop:
            if len(values) != 1:
                raise self._error(
                    f"_{label} needs one value, found {len(values)}. If it heads a column, put "
                    "loop_ above the labels."
                )
            self.pending += values
        elif values and not (len(values) == 1 and values[0].isdigit()):  # a number without its #
            raise self._error(f"{shown(values[0])} follows _{label}. Give each label its own line.")
        self.columns[label] = []

    def _add_row(self, values: list[bytes]) -> None:
        if not (self.is_loop and self.columns):
            raise self._error(
                f"{shown(values[0])} is outside any table. Put loop_ and the labels above the rows."
            )
        if len(values) != len(self.columns):
            remedy = (
                "Put quotes around a value that has spaces."
                if len(values) > len(self.columns)
                else "Complete or remove the row; if it is the last, the file may be truncated."
            )
            raise self._error(
                f"row {self.rows + 1} of data_{self.name} has {len(values)} values for "
                f"{len(self.columns)} columns. {remedy}"
            )
        self.pending += values
        self.rows += 1

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")
