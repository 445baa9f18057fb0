"""The way back: the rows of the original `.cs` files that a selection names by uid."""

import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote_from_bytes, unquote_to_bytes

import numpy as np
from numpy.lib import format as npy

from smhdenoise.arrays import Array, blocks
from smhdenoise.errors import InputError
from smhdenoise.formats.cryosparc.records import Records, read_joined
from smhdenoise.formats.stacks.locate import absolute, locate_stacks
from smhdenoise.formats.star.dataset import Dataset

UID = "csUid"
#: In the optics table: the files that were read, percent-encoded and joined by commas.
SOURCES = "csSourceFiles"


def sources_text(paths: Sequence[Path]) -> bytes:
    names = (quote_from_bytes(os.fsencode(absolute(path))) for path in paths)
    return ",".join(dict.fromkeys(names)).encode()


def uids_of(dataset: Dataset) -> Array:
    """(n,) uint64."""
    if UID not in dataset.particles:
        raise InputError(
            f"{dataset.path} has no {UID} column: its run did not read .cs files with uids, so "
            "there are no cryoSPARC rows to write. Give the output the extension .star."
        )
    texts = dataset.particles[UID]
    valid = (text.isdigit() and len(text) <= 20 and int(text) < 2**64 for text in texts)
    dataset.require(
        np.fromiter(valid, bool, len(dataset)),
        UID,
        "is not a uid; another program may have rounded it. Select from the file that the run "
        "wrote.",
    )
    return np.fromiter(map(int, texts), np.uint64, len(dataset))


def find_sources(dataset: Dataset) -> list[Path]:
    """The files that the run read, at their old place or near the STAR file."""
    remedy = "Name each .cs or .csg file of the run's input with --original."
    listed = (name for text in dataset.optics.get(SOURCES, ()) for name in text.split(b","))
    names = [os.fsdecode(unquote_to_bytes(name)) for name in dict.fromkeys(listed) if name]
    if not names or any("\0" in name for name in names):
        raise InputError(f"{dataset.path} does not say which files its run read. {remedy}")
    found = locate_stacks(names, dataset.path).paths
    if None in found:
        raise InputError(
            f"{names[found.index(None)]}, which the run of {dataset.path} read, is no longer "
            f"there. {remedy}"
        )
    return [path for path in found if path]


def read_originals(paths: Sequence[Path]) -> list[Records]:
    """Every field of the files, joined as for a run."""
    sets = read_joined(paths, lambda name: "integer" if name == "uid" else "any")
    for records in sets:
        if "uid" not in records.fields:
            raise InputError(f"{records.paths[0]} has no uid field. Give the files of the run.")
    return sets


def write_rows(path: Path, sets: Sequence[Records], uids: Array) -> list[str]:
    """Write the rows that have these uids, in their own order. Returns warnings."""
    rows = [np.flatnonzero(np.isin(records.fields["uid"], uids)) for records in sets]
    found = np.concatenate([one.fields["uid"][own] for one, own in zip(sets, rows, strict=True)])
    if len(missing := uids[~np.isin(uids, found)]):
        raise InputError(
            f"{len(missing):,} of the kept particles, such as uid {missing[0]}, are not in "
            f"{', '.join(str(records.paths[0]) for records in sets)}. Name all the .cs files of "
            "the run with --original. If it had other inputs too, write a .star file."
        )
    if len(found) > len(uids):
        raise InputError(
            f"{sets[0].paths[0]} repeats a uid, so its rows cannot be told apart. Give the output "
            "the extension .star."
        )
    parts = [(records, own) for records, own in zip(sets, rows, strict=True) if len(own)]
    warnings = [warning for records in sets for warning in records.warnings]
    dtype = _shared_type([records for records, _ in parts], warnings)
    header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": (len(found),)}
    short = len(repr(header)) < 65_000
    with path.open("wb") as stream:
        (npy.write_array_header_1_0 if short else npy.write_array_header_2_0)(stream, header)
        for records, own in parts:
            for block in blocks(len(own), (1 << 24) // dtype.itemsize):
                table = np.zeros(len(own[block]), dtype)
                for name in dtype.names or ():
                    table[name] = records.fields[name][own[block]]
                stream.write(table.tobytes())
    return warnings


def _shared_type(sets: Sequence[Records], warnings: list[str]) -> np.dtype:
    """The fields that all the sets have, each wide enough for all of them."""
    shared, lost = [], []
    for name in dict.fromkeys(name for records in sets for name in records.fields):
        own = [records.fields[name] for records in sets if name in records.fields]
        forms = {(values.dtype.kind, values.shape[1:]) for values in own}
        if len(own) == len(sets) and len(forms) == 1:
            widest = max(own, key=lambda values: values.itemsize)
            shared.append((name, widest.dtype, widest.shape[1:]))
        else:
            lost.append(name)
    if lost:
        warnings.append(
            f"The original files do not all have {', '.join(lost)} alike, so that is left out."
        )
    return np.dtype(shared)
