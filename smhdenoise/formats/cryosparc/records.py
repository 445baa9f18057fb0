"""cryoSPARC's `.cs` files: NumPy records, split over a main file and passthrough files."""

import os
import tokenize
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from smhdenoise.arrays import Array, blocks
from smhdenoise.errors import InputError
from smhdenoise.formats.cryosparc.groups import GROUP_SUFFIX, read_group
from smhdenoise.formats.limits import MAX_LINE_BYTES, MAX_PARTICLES
from smhdenoise.formats.streams import is_compressed, open_input, plain_suffix

NUMPY_MAGIC = b"\x93NUMPY"
COMPRESSED_MAGIC = b"\x95CSDAT"

#: The kind of a field, or None to leave it unread: "text", "integer", "number", "pair", "triple",
#: "four", "numbers" in any shape, or "any".
Wanted = Callable[[str], str | None]


@dataclass
class Records:
    """Fields by name, each with one entry per particle, and the files that they came from.

    own : the prefixes of the main file's fields. The others were passed through from earlier jobs.
    """

    paths: list[Path]
    fields: dict[str, Array]
    own: frozenset[str] = frozenset()
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(next(iter(self.fields.values()), ()))

    def covered_by(self, other: "Records") -> Array:
        """(n,) whether `other` has each of these particles."""
        if "uid" not in self.fields or "uid" not in other.fields:
            return np.zeros(1, bool)
        return np.isin(self.fields["uid"], other.fields["uid"])

    def join(self, other: "Records") -> None:
        """Add the fields that only `other` has, matching rows by uid."""
        covered = self.covered_by(other)
        if not covered.all():
            row = int(np.argmin(covered))
            raise InputError(
                f"{self.paths[0]}, row {row + 1}: uid {self.fields['uid'][row]} is not in "
                f"{other.paths[0]}, which has others of its particles. Give files of one job."
            )
        uids = other.fields["uid"]
        order = np.argsort(uids)
        if (uids[order[1:]] == uids[order[:-1]]).any():
            raise InputError(f"{other.paths[0]} repeats a uid. Remove the duplicate particles.")
        rows = order[np.searchsorted(uids[order], self.fields["uid"])]
        self.fields |= {k: v[rows] for k, v in other.fields.items() if k not in self.fields}
        self.paths += other.paths


def read_joined(paths: Sequence[Path], wanted: Wanted) -> list[Records]:
    """A `Records` per set of particles: files that share uids are joined, in the first's order."""
    sets: list[Records] = []
    for path in sorted(paths, key=_is_passthrough):
        records = (_read_group if plain_suffix(path) == GROUP_SUFFIX else _read)(path, wanted)
        related = [main for main in sets if main.covered_by(records).any()]
        for main in related:
            main.join(records)
            if not _is_passthrough(path) and not records.covered_by(main).all():
                main.warnings.append(
                    f"{path} only adds fields to {main.paths[0]}; its other particles are left out."
                )
        if not related:
            if sets and _is_passthrough(path):
                raise InputError(
                    f"{path} shares no uid with {sets[0].paths[0]}. Give files of one job."
                )
            sets.append(records)
    for main in sets:
        _join_neighbors(main, wanted)
    return sets


def _is_passthrough(path: Path) -> bool:
    return "passthrough" in path.name


def _read_group(path: Path, wanted: Wanted) -> Records:
    """The files of a `.csg` group, each result from the file that the group names for it."""
    results = read_group(path)

    def read(file: Path) -> Records:
        others = {result for result, place in results.items() if place != file}
        return _read(file, lambda name: None if name.partition("/")[0] in others else wanted(name))

    main, *rest = map(read, sorted(dict.fromkeys(results.values()), key=_is_passthrough))
    for records in rest:
        if not main.covered_by(records).any():
            raise InputError(
                f"{records.paths[0]} shares no uid with {main.paths[0]}, although {path} lists "
                "both. Export the particles again."
            )
        main.join(records)
    main.paths.insert(0, path)
    return main


def _join_neighbors(main: Records, wanted: Wanted) -> None:
    """Take the images or the CTF, if they are lacking, from a passthrough file in the folder."""
    for path in sorted(main.paths[0].parent.glob("*passthrough*.cs")):
        lacking = {"blob/path", "ctf/df1_A"} - main.fields.keys()
        if not lacking:
            return
        try:
            records = _read(path, wanted)
        except InputError:  # the user did not name this file
            continue
        if lacking & records.fields.keys() and main.covered_by(records).all():
            main.join(records)
            main.warnings.append(f"Fields that {main.paths[0]} lacks were taken from {path}.")


def _read(path: Path, wanted: Wanted) -> Records:
    with open_input(path) as stream:
        count, dtype = _read_header(path, stream)
        fields = {}
        for name in dtype.names or ():
            if (kind := wanted(name)) is None:
                continue
            if kind != "any" and not _is_kind(dtype[name], kind):
                raise InputError(
                    f"{path}: {name} has the type {dtype[name]}, not that of cryoSPARC's field "
                    f"({kind}). Export the particles again."
                )
            fields[name] = np.empty(count, dtype[name])
        for rows in blocks(count, (1 << 24) // dtype.itemsize):
            records = np.frombuffer(stream.read((rows.stop - rows.start) * dtype.itemsize), dtype)
            for name, values in fields.items():
                values[rows] = records[name]
    if "uid" in fields:
        fields["uid"] = fields["uid"].astype(np.uint64)
    return Records([path], fields, frozenset(name.partition("/")[0] for name in fields))


def _is_kind(dtype: np.dtype, kind: str) -> bool:
    codes = {"text": "SU", "integer": "iu"}.get(kind, "iuf")
    shape = {"pair": (2,), "triple": (3,), "four": (4,), "numbers": dtype.shape}.get(kind, ())
    return dtype.base.kind in codes and dtype.shape == shape and dtype.itemsize > 0


def _read_header(path: Path, stream: BufferedIOBase) -> tuple[int, np.dtype]:
    """The number of records and their type, checked against the file's length."""
    if is_compressed(stream):
        raise InputError(f"{path} is compressed with gzip or bzip2. Unpack it first.")
    start = stream.read(12)
    if start.startswith(COMPRESSED_MAGIC):
        raise InputError(
            f"{path} is in cryoSPARC's compressed format. Export the particles from their job, "
            "or load the file with cryosparc-tools and save it in the NumPy format."
        )
    try:
        stream.seek(0)
        first_version = npy.read_magic(stream) == (1, 0)
        if int.from_bytes(start[8 : 10 if first_version else 12], "little") > MAX_LINE_BYTES:
            raise ValueError("header too long")
        read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):  # about headers from Python 2
            shape, _, dtype = read(stream, max_header_size=MAX_LINE_BYTES)
    except (
        ValueError, TypeError, LookupError, SyntaxError, RecursionError, tokenize.TokenError,
    ) as error:  # fmt: skip
        raise InputError(
            f"{path} is not a cryoSPARC file, or its header is damaged. Export the particles again."
        ) from error
    if len(shape) != 1 or not dtype.names or dtype.hasobject or not dtype.itemsize:
        raise InputError(
            f"{path} is a NumPy file but not a table of plain records. Give a particle .cs file, "
            "or save images as an MRC stack."
        )
    count = shape[0]
    if not 0 < count <= MAX_PARTICLES:
        raise InputError(f"{path} lists {count:,} particles. Give from 1 to {MAX_PARTICLES:,}.")
    needed, found = stream.tell() + count * dtype.itemsize, os.fstat(stream.fileno()).st_size
    if found < needed:
        raise InputError(
            f"{path} is truncated: {count:,} particles need {needed:,} bytes, but it has "
            f"{found:,}. Copy it again."
        )
    return count, dtype
