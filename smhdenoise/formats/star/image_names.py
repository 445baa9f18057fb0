"""RELION's `index@path` image names."""

import os
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.table import Column, one_line


@dataclass(frozen=True, eq=False)
class ImageNames:
    """A column of image names, taken apart.

    stacks : each distinct path, as written.
    files : (n,) each row's place in `stacks`.
    numbers : (n,) each row's image in its stack, from 1; 0 for a name without an index.
    formats : what follows each of `stacks` to tell RELION its format, such as `:mrcs`.
    """

    stacks: list[str]
    files: Array
    numbers: Array
    formats: list[bytes]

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
        return cls(paths, np.array(files, np.int32), np.array(numbers, np.int64), formats)

    def pointing_at(self, stacks: Sequence[Path | str]) -> Column:
        """The same images, with `stacks` in place of the paths as written."""
        pairs = zip(stacks, self.formats, strict=True)
        paths = [one_line(os.fsencode(stack)) + ending for stack, ending in pairs]
        return Column.of(
            b"%06d@%s" % (number, paths[file]) if number else paths[file]
            for number, file in zip(self.numbers, self.files, strict=True)
        )


def numbered_names(stack: Path | str, count: int) -> Column:
    """The names of the first `count` images of one stack."""
    path = one_line(os.fsencode(stack))
    return Column.of(b"%06d@%s" % (number, path) for number in range(1, count + 1))
