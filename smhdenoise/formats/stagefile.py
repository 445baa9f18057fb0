"""Stage files: HDF5, with root attributes that say what a file is and how it was made.

format, format_version, stage, program_version : what it is.
settings, summary : JSON, keyed by stage, for every stage so far.
inputs : JSON, the absolute paths of the files that the first stage read.
fingerprint : a digest of the inputs, the settings so far and the program version.

After HDF5's last byte comes a trailer, which HDF5 ignores: `smhdenoise crc32 `, and the CRC-32 of
all before it in eight hex digits. It is checked first, as damage can crash or hang the library.
"""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py

from smhdenoise._version import __version__
from smhdenoise.errors import InputError
from smhdenoise.formats.streams import open_input
from smhdenoise.pipeline.store.versions import FORMAT_VERSION, MIGRATIONS, migrate
from smhdenoise.settings import STAGES, Settings

FORMAT = "smhdenoise"
#: In place of a stage: what is kept of the filter for further picks, and what came of those.
MODEL, APPLIED = "model", "applied"

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_TRAILER = b"smhdenoise crc32 "
_TRAILER_BYTES = len(_TRAILER) + 8
_CHUNK_BYTES = 1 << 19
#: Any other filter would make HDF5 look for a plugin to load.
_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
#: Deflate cannot do better, so a file that declares more data than this does not hold them.
_MAX_COMPRESSION = 1100
#: What h5py raises, depending on where a file is broken.
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, AttributeError)


@dataclass(frozen=True)
class StageHeader:
    """The root attributes of a stage file. An older format's are migrated as they are read."""

    stage: str
    fingerprint: str
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    summary: dict[str, dict[str, Any]] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)
    program_version: str = __version__
    format_version: int = FORMAT_VERSION

    def inherited(self) -> dict[str, Any]:
        """The settings of all stages so far in one mapping. The latest stage's value counts."""
        return {k: v for stage in STAGES for k, v in self.settings.get(stage, {}).items()}


def is_hdf5(path: Path) -> bool:
    with open_input(path) as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


@contextmanager
def create(path: Path) -> Iterator[h5py.File]:
    """A new file, for datasets and `write_header`. The caller's claim stands in for a lock."""
    file = h5py.File(path, "w", locking=False)
    try:
        yield file
    except BaseException:
        with suppress(*_DAMAGE):  # on a full disk closing fails too, and would hide the cause
            file.close()
        raise
    file.close()
    append_checksum(path)


def append_checksum(path: Path) -> None:
    trailer = _trailer(path, path.stat().st_size)
    with path.open("ab") as file:
        file.write(trailer)


def write_header(file: h5py.File, header: StageHeader) -> None:
    file.attrs.update(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        stage=header.stage,
        program_version=header.program_version,
        fingerprint=header.fingerprint,
        settings=json.dumps(header.settings),
        summary=json.dumps(header.summary),
        inputs=json.dumps(header.inputs),
    )


@contextmanager
def read(path: Path, verify: bool = True) -> Iterator[tuple[h5py.File, StageHeader]]:
    """Open a stage file, or refuse it. `verify` checks its checksum and every dataset."""
    if not is_hdf5(path):
        raise InputError(
            f"{path} is not a stage file. Give the .h5 file that the stage before this one wrote."
        )
    with _refusing_damage(path):
        has_trailer = not verify or _check_trailer(path)
        file = _opened(path)
    with file:
        with _refusing_damage(path):
            header = read_header(file)
            declared = sum(data.nbytes for data in datasets(file).values()) if verify else 0
            if declared > _MAX_COMPRESSION * path.stat().st_size:
                raise ValueError("it declares more data than it can hold")
            if not has_trailer:  # HDF5 drops it when it writes to a file
                raise ValueError("it was cut short, or changed by another program")
        yield file, header


def _opened(path: Path) -> h5py.File:
    """Without a lock, which some file systems lack. But if the caller has the file open with h5py
    too, HDF5 insists on the way of locking that was chosen then."""
    for locking in (False, None, True):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    return h5py.File(path, "r", locking="best-effort")


class _Refusal(Exception):
    """Completes a sentence that begins with the file's path."""


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except _Refusal as refusal:
        raise InputError(f"{path} {refusal}") from None
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged ({error}). Copy it again, or run the stage that made it again."
        ) from None


def read_header(file: h5py.File) -> StageHeader:
    attributes = file.attrs
    if str(attributes.get("format")) != FORMAT:
        raise _Refusal("is HDF5 but not a stage file. Give a file that smhdenoise wrote.")
    if (version := int(attributes["format_version"])) not in (*MIGRATIONS, FORMAT_VERSION):
        remedy = "Upgrade smhdenoise" if version > FORMAT_VERSION else "Run its stage again"
        raise _Refusal(
            f"has format version {version}, and smhdenoise {__version__} reads up to "
            f"{FORMAT_VERSION}. {remedy}."
        )
    header = StageHeader(
        stage=str(attributes["stage"]),
        fingerprint=str(attributes["fingerprint"]),
        settings=json.loads(attributes["settings"]),
        summary=json.loads(attributes["summary"]),
        inputs=[str(path) for path in json.loads(attributes["inputs"])],
        program_version=str(attributes["program_version"]),
        format_version=version,
    )
    last = "filter" if header.stage in (MODEL, APPLIED) else header.stage
    if last not in STAGES[:-1]:
        raise ValueError(f"there is no stage {header.stage!r}")
    stages = set(STAGES[: STAGES.index(last) + 1])
    if not header.settings.keys() == header.summary.keys() == stages:
        raise ValueError("the settings or the summaries are not those of its stages")
    for stage in stages:
        if not isinstance(header.summary[stage]["warnings"], list):
            raise ValueError(f"the summary of {stage} is not valid")
    migrate(version, header.settings, header.summary)
    Settings(**header.inherited())
    return header


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Every dataset by its path. Refuses whatever could lead HDF5 to another file."""
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
    found = {}
    for raw_name, kind in links:
        name = raw_name.decode()
        node = file[name] if kind == h5py.h5l.TYPE_HARD else None
        if node is None or (isinstance(node, h5py.Dataset) and not _self_contained(node)):
            raise _Refusal(
                f"holds {name!r}, which is a link or depends on another file. smhdenoise writes "
                "neither and follows neither. Run the stage that made the file again."
            )
        if isinstance(node, h5py.Dataset):
            found[name] = node
    return found


def _self_contained(data: h5py.Dataset) -> bool:
    layout = data.id.get_create_plist()
    filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
    return not data.is_virtual and not layout.get_external_count() and filters <= _FILTERS


def _check_trailer(path: Path) -> bool:
    """Whether the file has a trailer. One that does not match is an error."""
    with path.open("rb") as file:
        length = file.seek(max(path.stat().st_size - _TRAILER_BYTES, 0))
        stored = file.read()
    if stored.startswith(_TRAILER) and stored != _trailer(path, length):
        raise ValueError("its checksum does not match")
    return stored.startswith(_TRAILER)


def _trailer(path: Path, length: int) -> bytes:
    """The trailer for the first `length` bytes of a file."""
    checksum = 0
    with path.open("rb") as file:
        for start in range(0, length, _CHUNK_BYTES):
            checksum = zlib.crc32(file.read(min(_CHUNK_BYTES, length - start)), checksum)
    return _TRAILER + b"%08x" % checksum
