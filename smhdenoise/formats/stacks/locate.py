"""Finding the stacks that a metadata file names."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from smhdenoise.formats.streams import COMPRESSED_SUFFIXES

_MAX_TAIL = 8  # path components


@dataclass(frozen=True)
class Located:
    """Where stacks were found.

    paths : absolute, one per name; None for the first stack that is missing, and perhaps more.
    root : the one folder that led to all of them; None if they lie under several.
    shortened : leading folders had to be dropped from the names, as after a move.
    """

    paths: list[Path | None]
    root: Path | None
    shortened: bool = False


def absolute(path: Path) -> Path:
    """`path` from the root and without `..`. Links stay, as projects are full of them."""
    if ".." in path.parts:  # only the file system knows where `link/..` leads
        return Path(os.path.realpath(path.parent), path.name)
    return path.absolute()


def locate_stacks(names: Sequence[str], metadata: Path, datadir: Path | None = None) -> Located:
    """Find the stacks that the file `metadata` names.

    One rule must find all of them, and tell them all apart: otherwise a missing `a/x.mrcs` could
    be replaced silently by some other `x.mrcs`.
    """
    metadata = absolute(metadata)
    fixed = {name: path for name in names if name.startswith("/") and (path := _find(Path(name)))}
    loose = [name for name in dict.fromkeys(names) if name not in fixed]
    if not loose:
        return Located([fixed[name] for name in names], metadata.parent)
    parts = {name: PurePosixPath(name.replace("\\", "/")).parts for name in loose}
    depth = min(max(map(len, parts.values())), _MAX_TAIL)
    rules = list(_rules(metadata, datadir, depth))
    partial: dict[str, Path] = {}
    for root, tail in rules:
        found: dict[str, Path] = {}
        for name in loose:
            path = _find(root.joinpath(*parts[name][-tail:]) if tail else root / name)
            if path is None:
                break
            found[name] = path
        distinct = set(found.values()).difference(fixed.values())
        if tail and len(distinct) < len({parts[name] for name in found}):
            continue
        if len(found) == len(loose):
            found |= fixed
            return Located([found[name] for name in names], root, shortened=bool(tail))
        partial = max(partial, found, key=len)

    # Files joined by hand can mix roots; then only names that fit in full are trusted.
    roots = [root for root, tail in rules if not tail]
    for name in loose:
        if path := next(filter(None, (_find(root / name) for root in roots)), None):
            fixed[name] = path
        elif name not in partial:
            fixed = partial | fixed  # so that this is the first to be reported missing
            break
    return Located([fixed.get(name) for name in names], None)


def _rules(metadata: Path, datadir: Path | None, depth: int) -> Iterator[tuple[Path, int]]:
    """(folder to start from, trailing components of the name to keep or 0 for all), best first."""
    tails = range(depth, 0, -1)
    if datadir is not None:
        yield from ((absolute(datadir), tail) for tail in (0, *tails))
    homes = [metadata.parent, Path(os.path.realpath(metadata)).parent]
    above = list(dict.fromkeys(folder for home in homes for folder in (home, *home.parents)))
    yield from ((folder, 0) for folder in (*above, Path.cwd()))
    for tail in tails:
        yield from ((folder, tail) for folder in (above if tail > 2 else homes))


def _find(path: Path) -> Path | None:
    """The file at `path`, or its compressed form."""
    forms = (Path(f"{path}{suffix}") for suffix in ("", *COMPRESSED_SUFFIXES))
    return next((absolute(form) for form in forms if exists(form)), None)


def exists(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a folder that is closed to us, or a name too long to exist
        return False
