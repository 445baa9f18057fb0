"""RELION's `index@path` image names."""

import os
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.table import Column, one_line
from smhdenoise.formats.streams import plain_suffix


@dataclass(frozen=True, eq=False)
class ImageNames:
    """A column of image names, taken apart.

    stacks : each distinct path, as written.
    files : (n,) each row's place in `stacks`.
    numbers : (n,) each row's image in its stack, from 1; 0 for a name without an index.
    formats : what follows each of `stacks` to tell RELION its format, such as `:mrcs`.
    column : the names as written.
    """

    stacks: list[str]
    files: Array
    numbers: Array
    formats: list[bytes]
    column: Column

    @classmethod
    def parse(cls, dataset: Dataset, label: str = "rlnImageName") -> "ImageNames":
        stacks: dict[bytes, int] = {}
        files, numbers = array("i"), array("q")
        for row, name in enumerate(dataset.particles[label]):
            index, at, stack = name.partition(b"@")
            if not at or b"/" in index:  # a one-image file, perhaps with an @ in its path
                number, stack = 0, name
            elif not (index.isdigit() and len(index) < 19 and (number := int(index))):
                raise dataset.error(
                    row, label, "needs an index counted from 1, as in 000001@stack.mrcs."
                )
            files.append(stacks.setdefault(stack, len(stacks)))
            numbers.append(number)
        # RELION lets a name end in the format to read the file as.
        bare = [stack.removesuffix(b":mrcs").removesuffix(b":mrc") for stack in stacks]
        formats = [stack[len(path) :] for stack, path in zip(stacks, bare, strict=True)]
        paths = [os.fsdecode(path) for path in bare]
        rows = np.array(files, np.int32), np.array(numbers, np.int64)
        return cls(paths, *rows, formats, dataset.particles[label])

    def pointing_at(self, stacks: Sequence[Path | str]) -> Column:
        """The same images, with `stacks` in place of the paths as written."""
        pairs = zip(stacks, self.formats, strict=True)
        paths = [one_line(os.fsencode(stack)) + ending for stack, ending in pairs]
        return Column.of(
            b"%06d@%s" % (number, paths[file]) if number else paths[file]
            for number, file in zip(self.numbers, self.files, strict=True)
        )

    def rewritten(self, stacks: Sequence[str], marked: bool) -> Column:
        """As `pointing_at`, but the text stays as it is if nothing changes.

        marked : tell RELION which files are stacks. Other programs take the mark for the path's.
        """
        formats = [b""] * len(stacks)
        if marked:
            formats = list(self.formats)
            for file in np.unique(self.files[self.numbers > 0]):
                formats[file] = format_mark(stacks[file]).encode() or formats[file]
        if list(stacks) == self.stacks and formats == self.formats:
            return self.column
        return replace(self, formats=formats).pointing_at(stacks)


def format_mark(stack: str) -> str:
    """What must follow the path of a stack. RELION knows one only by the ending `.mrcs`."""
    return "" if plain_suffix(Path(stack)) == ".mrcs" else ":mrcs"


def numbered_names(stack: Path | str, count: int) -> Column:
    """The names of the first `count` images of one stack."""
    path = one_line(os.fsencode(stack))
    return Column.of(b"%06d@%s" % (number, path) for number in range(1, count + 1))
