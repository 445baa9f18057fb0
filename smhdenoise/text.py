"""How the bytes of a user's file become text."""

import io
import json
from typing import Any


def as_text(stream: Any) -> io.TextIOWrapper:
    """A buffered binary stream as text, with every kind of line end turned into LF.

    The encoding is UTF-8, or that of a byte-order mark, which the standard library reads for JSON.
    Bytes that are not UTF-8 become surrogates, as in a file's name, since a path may hold any.
    """
    encoding = json.detect_encoding(stream.peek(4))
    if encoding.endswith(("-le", "-be")):  # there is no mark, only the NULs of a binary file
        encoding = "utf-8"
    return io.TextIOWrapper(stream, encoding, "surrogateescape")
