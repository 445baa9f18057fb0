"""A text file that names one stack on each line, as cryoDRGN writes for a stack in chunks."""

import os
import re
from pathlib import Path

from smhdenoise.errors import InputError
from smhdenoise.formats.limits import MAX_PARTICLES
from smhdenoise.formats.mrc.stack import read_stack_header, refuse_map
from smhdenoise.formats.stacks.locate import absolute, locate_stacks
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.image_names import numbered_names
from smhdenoise.formats.star.table import Column, shown
from smhdenoise.formats.streams import plain_suffix, read_text

_MAX_BYTES = 1 << 26


def is_stack_list(path: Path) -> bool:
    """By its extension and its first lines."""
    if (suffix := plain_suffix(path)) == ".star":
        return False
    try:
        start = next(read_text(path, 4096), "")
    except InputError:
        return False
    if "\0" in start or re.search(r"(?i)(^|\s)(loop_\s|_rln)", start):
        return False
    return suffix == ".txt" or bool(re.search(r"(?im)\.mrcs?\s*$", start))


def read_stack_list(path: Path, datadir: Path | None) -> Dataset:
    """Every image of the stacks, in the order of the list."""
    lines = _entries(path)
    located = locate_stacks(list(lines.values()), path, datadir)
    names, count = [], 0
    seen: dict[str, int] = {}
    for (line, name), stack in zip(lines.items(), located.paths, strict=True):
        if stack is None:
            raise InputError(
                f"{path}, line {line}: the stack {shown(os.fsencode(name))} was not found. Write "
                "one stack on each line, by its path from the list's folder."
            )
        if (first := seen.setdefault(os.path.realpath(stack), line)) != line:
            raise InputError(f"{path}, line {line}: {name} is on line {first} too. Remove one.")
        header = read_stack_header(stack)
        refuse_map(header)
        if (count := count + header.shape[0]) > MAX_PARTICLES:
            raise InputError(f"{path} lists over {MAX_PARTICLES:,} images. Denoise them in parts.")
        names.append(numbered_names(stack, header.shape[0]))
    warnings = []
    if located.shortened and (datadir is None or located.root != absolute(datadir)):
        warnings.append(
            f"The stacks are not where {path} says: {next(iter(lines.values()))} is read from "
            f"{located.paths[0]}."
        )
    column = Column(tuple(block for own in names for block in own.blocks))
    return Dataset(path, "list of MRC stacks", {"rlnImageName": column}, warnings=tuple(warnings))


def _entries(path: Path) -> dict[int, str]:
    """The names by their line, counted from 1. Blank lines and comments are passed over."""
    text = next(read_text(path, _MAX_BYTES + 1), "")
    if len(text) > _MAX_BYTES or "\0" in text:
        raise InputError(
            f"{path} is binary, or too long for a list of stacks. Give a text file with one "
            "stack on each line."
        )
    entries = {}
    for number, line in enumerate(text.rstrip("\x1a").split("\n"), 1):
        name = line.strip()
        if name and not name.startswith("#"):
            quoted = len(name) > 2 and name[0] == name[-1] and name[0] in "\"'"
            entries[number] = name[1:-1] if quoted else name
    if not entries:
        raise InputError(f"{path} lists no stacks. Write the path of one stack on each line.")
    return entries
