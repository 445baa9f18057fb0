"""Stage files: HDF5, with root attributes that say what a file is and how it was made.

format, format_version, stage, program_version : what it is.
settings, summary : JSON, keyed by stage, for every stage so far.
inputs : JSON, the absolute paths of the files that the first stage read.
fingerprint : a digest of the inputs, the settings so far and the program version.
contents : JSON, the shape, type and CRC-32 of every dataset.
"""

import json
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from smhdenoise._version import __version__
from smhdenoise.arrays import blocks
from smhdenoise.errors import InputError
from smhdenoise.formats.streams import open_input
from smhdenoise.settings import STAGES, Settings

FORMAT = "smhdenoise"
FORMAT_VERSION = 1

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BLOCK_BYTES = 2**22
#: Any other filter would make HDF5 look for a plugin to load.
_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
#: Deflate cannot do better, so a file that declares more data than this does not hold them.
_MAX_COMPRESSION = 1100
#: What h5py raises, depending on where a file is broken.
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, AttributeError)


@dataclass(frozen=True)
class Header:
    """The root attributes of a stage file."""

    stage: str
    fingerprint: str
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    summary: dict[str, dict[str, Any]] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)
    program_version: str = __version__

    def inherited(self) -> dict[str, Any]:
        """The settings of all stages so far in one mapping. The latest stage's value counts."""
        return {k: v for stage in STAGES for k, v in self.settings.get(stage, {}).items()}


def is_hdf5(path: Path) -> bool:
    with open_input(path) as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


@contextmanager
def create(path: Path) -> Iterator[h5py.File]:
    """A new file, which `seal` makes a stage file. The caller's claim stands in for HDF5's lock."""
    file = h5py.File(path, "w", locking=False)
    try:
        yield file
    except BaseException:
        with suppress(*_DAMAGE):  # on a full disk closing fails too, and would hide the cause
            file.close()
        raise
    file.close()


def seal(file: h5py.File, header: Header) -> None:
    """Write the root attributes, once all datasets are complete."""
    file.attrs.update(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        stage=header.stage,
        program_version=header.program_version,
        fingerprint=header.fingerprint,
        settings=json.dumps(header.settings),
        summary=json.dumps(header.summary),
        inputs=json.dumps(header.inputs),
        contents=json.dumps({name: _entry(data) for name, data in _datasets(file).items()}),
    )


@contextmanager
def read(path: Path, verify: bool = True) -> Iterator[tuple[h5py.File, Header]]:
    """Open a stage file, or refuse it. `verify` reads all the data against their checksums."""
    if not is_hdf5(path):
        raise InputError(
            f"{path} is not a stage file. Give the .h5 file that the stage before this one wrote."
        )
    with _refusing_damage(path):
        file = h5py.File(path, "r", locking=False)
    with file:
        with _refusing_damage(path):
            header = _header(file)
            _check_contents(file, verify)
        yield file, header


def contents(file: h5py.File) -> dict[str, dict[str, Any]]:
    """The `shape`, `dtype` and `crc32` that were recorded for each dataset."""
    return json.loads(file.attrs["contents"])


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


def _header(file: h5py.File) -> Header:
    attributes = file.attrs
    if str(attributes.get("format")) != FORMAT:
        raise _Refusal("is HDF5 but not a stage file. Give a file that smhdenoise wrote.")
    if (version := int(attributes["format_version"])) != FORMAT_VERSION:
        remedy = "Upgrade smhdenoise" if version > FORMAT_VERSION else "Run its stage again"
        raise _Refusal(
            f"has format version {version}, and smhdenoise {__version__} reads version "
            f"{FORMAT_VERSION}. {remedy}."
        )
    header = Header(
        stage=str(attributes["stage"]),
        fingerprint=str(attributes["fingerprint"]),
        settings=json.loads(attributes["settings"]),
        summary=json.loads(attributes["summary"]),
        inputs=[str(path) for path in json.loads(attributes["inputs"])],
        program_version=str(attributes["program_version"]),
    )
    if header.stage not in STAGES[:-1]:
        raise ValueError(f"there is no stage {header.stage!r}")
    stages = set(STAGES[: STAGES.index(header.stage) + 1])
    if not header.settings.keys() == header.summary.keys() == stages:
        raise ValueError("the settings or the summaries are not those of its stages")
    for stage in stages:
        if not isinstance(header.summary[stage]["warnings"], list):
            raise ValueError(f"the summary of {stage} is not valid")
    Settings(**header.inherited())
    return header


def _check_contents(file: h5py.File, verify: bool) -> None:
    datasets, recorded = _datasets(file), contents(file)
    if odd := sorted(datasets.keys() ^ recorded.keys()):
        raise ValueError(f"{odd[0]} is {'missing' if odd[0] in recorded else 'not expected'}")
    if sum(data.nbytes for data in datasets.values()) > _MAX_COMPRESSION * file.id.get_filesize():
        raise ValueError("it declares more data than it can hold")
    for name, data in datasets.items():
        if not _entry(data, verify).items() <= recorded[name].items():
            raise ValueError(f"{name} has changed since it was written")


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Every dataset by its path. Refuses whatever could lead HDF5 to another file."""
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
    datasets = {}
    for raw_name, kind in links:
        name = raw_name.decode()
        node = file[name] if kind == h5py.h5l.TYPE_HARD else None
        if node is None or (isinstance(node, h5py.Dataset) and not _self_contained(node)):
            raise _Refusal(
                f"holds {name!r}, which is a link or depends on another file. smhdenoise writes "
                "neither and follows neither. Run the stage that made the file again."
            )
        if isinstance(node, h5py.Dataset):
            datasets[name] = node
    return datasets


def _self_contained(data: h5py.Dataset) -> bool:
    layout = data.id.get_create_plist()
    filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
    return not data.is_virtual and not layout.get_external_count() and filters <= _FILTERS


def _entry(data: h5py.Dataset, checksum: bool = True) -> dict[str, Any]:
    entry: dict[str, Any] = {"shape": list(data.shape), "dtype": data.dtype.name}
    if checksum:
        entry["crc32"] = 0
        for piece in _pieces(data) if data.size else ():
            values = np.ascontiguousarray(data[piece])
            if values.dtype.hasobject:  # strings, held by reference
                values = np.frombuffer(repr(values.tolist()).encode(), np.uint8)
            entry["crc32"] = zlib.crc32(values.view(np.uint8).data, entry["crc32"])
    return entry


def _pieces(data: h5py.Dataset) -> Iterator[tuple[Any, ...]]:
    """Selections of bounded size that cover a dataset in C order."""
    if not data.shape:
        yield ()
    for axis, length in enumerate(data.shape):
        row_bytes = data.dtype.itemsize * math.prod(data.shape[axis + 1 :])
        if row_bytes <= _BLOCK_BYTES or axis == data.ndim - 1:
            for index in np.ndindex(data.shape[:axis]):
                yield from ((*index, rows) for rows in blocks(length, _BLOCK_BYTES // row_bytes))
            return
