"""Finding the stacks of one of our own files again, after its project was moved or copied."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product, takewhile
from pathlib import Path

from smhdenoise.formats.stacks.locate import absolute, exists, locate_stacks
from smhdenoise.formats.stacks.naming import relion_project
from smhdenoise.formats.streams import COMPRESSED_SUFFIXES

#: How many folders around a file may be its project, if no pipeline file tells.
_REACH = 3
_COMPARED_STACKS = 8
_COMPARED_BYTES = 2**16


@dataclass(frozen=True)
class Followed:
    """Where stacks are now.

    stacks : absolute, one per name; None if any is not on this machine.
    root : the folder that the names start from.
    project : the same, if the names are relative and fit there in full, as in a RELION project.
    """

    stacks: list[Path] | None
    root: Path
    project: Path | None


def in_place(names: Sequence[str], root: Path) -> Followed:
    """The stacks whose `names` were just found from `root`."""
    located = locate_stacks(names, root / "_", root)
    return _followed(names, [path for path in located.paths if path], root)


def follow(names: Sequence[str], root: Path, file: Path, own: Path | None = None) -> Followed:
    """The stacks whose `names` started from `root` when `file` was written.

    Those that have come along with the file go before those that stayed behind.
    own : a stack that was made from them, and is none of them even if it has the name of one.
    """
    located, own = locate_stacks(names, file, root), own and absolute(own)
    found = [path for path in located.paths if path and path != own]
    stayed = len(found) == len(names) and located.root == root
    stated = found if stayed else [absolute(root / name) for name in names]

    # Stacks outside the root, as of several inputs, can have moved with it or without it.
    inner = [path for path in stated if path.is_relative_to(root)]
    outer = [path for path in stated if not path.is_relative_to(root)]
    groups = [(inner, root)] if inner else []
    if outer:
        groups.append((outer, Path(os.path.commonpath([path.parent for path in outer]))))
    moved: dict[Path, Path] = {}
    for paths, old in groups:
        if new := _new_place(paths, old, absolute(file), own):
            moved |= {path: new / path.relative_to(old) for path in paths}
            root = new if old == root else root
    stacks = [moved.get(path, path) for path in stated]
    if all(map(exists, stacks)):
        return _followed(names, stacks, root)
    return _followed(names, found, (located.root or root) if len(found) == len(names) else root)


def _followed(names: Sequence[str], stacks: list[Path], root: Path) -> Followed:
    if len(stacks) < len(names):
        return Followed(None, root, None)
    # A stack that was compressed in place keeps the name that it has once it is unpacked.
    stacks = [
        path.with_suffix("") if _is_packed(path, name) else path
        for path, name in zip(stacks, names, strict=True)
    ]
    relative = [(n, path) for n, path in zip(names, stacks, strict=True) if not n.startswith("/")]
    fits = relative and all(absolute(root / name) == path for name, path in relative)
    return Followed(stacks, root, root if fits else None)


def _is_packed(path: Path, name: str) -> bool:
    return path.suffix in COMPRESSED_SUFFIXES and not name.endswith(path.suffix)


def _new_place(stacks: list[Path], old: Path, file: Path, own: Path | None) -> Path | None:
    """Another folder, around `file`, that holds `stacks` as the folder `old` did.

    The more of the old path that it repeats, the better.
    """
    ways = [stack.relative_to(old) for stack in stacks]
    sample = ways[:: len(ways) // _COMPARED_STACKS + 1]
    around = list(file.parents)
    if exists(stacks[0]):  # then only a nearer place is better
        real = old.resolve()
        around = list(takewhile(lambda folder: not real.is_relative_to(folder.resolve()), around))
    else:  # nothing is left to compare with, and a name found far away may be a coincidence
        project = relion_project(file.parent)
        around = around[: around.index(project) + 1 if project in around else _REACH]
    for first, above in product(range(1, len(old.parts) + 1), around):
        new = above.joinpath(*old.parts[first:])
        whole = all(exists(new / way) and new / way != own for way in ways)
        if whole and all(_stands_for(new / way, old / way, file) for way in sample):
            return new
    return None


def _stands_for(copy: Path, original: Path, file: Path) -> bool:
    """Another project can have other images under the same names. An intact original tells."""
    if not exists(original) or _ends(copy) == _ends(original):
        return True
    return exists(file) and original.stat().st_mtime_ns > file.stat().st_mtime_ns


def _ends(path: Path) -> tuple[int, bytes, bytes] | None:
    try:
        with path.open("rb") as stream:
            size, start = path.stat().st_size, stream.read(_COMPARED_BYTES)
            stream.seek(max(size - _COMPARED_BYTES, 0))
            return size, start, stream.read()
    except PermissionError:
        return None
