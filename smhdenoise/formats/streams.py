"""Opening input files, compressed or not, with errors that name the file."""

import bz2
import gzip
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from smhdenoise.errors import InputError
from smhdenoise.text import as_text

COMPRESSED_SUFFIXES = (".gz", ".bz2")


def plain_suffix(path: Path) -> str:
    """The lower-case extension under any compression's: `.mrcs` for `a.MRCS.gz`."""
    suffix = path.suffix.lower()
    return Path(path.stem).suffix.lower() if suffix in COMPRESSED_SUFFIXES else suffix


def is_compressed(stream: BufferedIOBase) -> bool:
    """Whether a stream from `open_input` decompresses as it reads."""
    return isinstance(stream, gzip.GzipFile | bz2.BZ2File)


@contextmanager
def open_input(path: Path) -> Iterator[BufferedIOBase]:
    """The bytes of a file. gzip and bzip2 are recognised by content and undone.

    A failure to read inside the `with` block becomes an `InputError`.
    """
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # opening a pipe could wait for ever
            raise InputError(f"{path} is a folder or a device, not a file. Name the file itself.")
        with path.open("rb") as stream:
            magic = stream.read(3)
            stream.seek(0)
            if magic == b"\x1f\x8b\x08":
                with gzip.GzipFile(fileobj=stream) as unpacked:
                    yield unpacked
            elif magic == b"BZh":
                with bz2.BZ2File(stream) as unpacked:
                    yield unpacked
            else:
                yield stream
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (OSError, EOFError, zlib.error) as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise InputError(
                f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
            ) from error
        raise InputError(
            f"{path} is a damaged or truncated compressed file ({error}). Copy it again."
        ) from error


def read_chunks(path: Path, size: int) -> Iterator[bytes]:
    """The decompressed content of a file, `size` bytes at a time."""
    with open_input(path) as stream:
        while chunk := stream.read(size):
            yield chunk


def read_text(path: Path, size: int) -> Iterator[str]:
    """The decompressed text of a file, `size` characters at a time."""
    with open_input(path) as stream, as_text(stream) as text:
        try:
            while chunk := text.read(size):
                yield chunk
        except UnicodeError:
            raise InputError(f"{path} is not valid {text.encoding}. Save it as UTF-8.") from None
