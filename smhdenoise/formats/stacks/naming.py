"""Naming stacks in a STAR file so that the program which reads it finds them."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from smhdenoise.formats.stacks.locate import absolute, exists
from smhdenoise.formats.star.image_names import ImageNames, format_mark
from smhdenoise.formats.star.table import Column
from smhdenoise.formats.star.writer import needs_quotes

#: The values of the setting `names`: paths start from RELION's project, or the STAR file's folder.
RELION, FOLDER = "relion", "folder"


@dataclass(frozen=True)
class Naming:
    """How one STAR file names its stacks.

    start : the folder from which its reader opens them, if that is known.
    at_home : the file lies under `start`, so that the two move together.
    """

    style: str
    start: Path | None
    at_home: bool
    _ways: dict[Path, Path | None] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(cls, star: Path, style: str, root: Path | None) -> "Naming":
        """For the file `star`. `root` is where the input's own names start, if they are relative.

        A project without a pipeline file is known by that alone.
        """
        folder = absolute(star).parent
        if style == FOLDER:
            return cls(style, folder, True)
        marked = relion_project(folder)
        in_root = root is not None and _below(folder, root) is not None
        if marked is None:
            return cls(style, root, in_root)
        # Names that start further down may be those of a project within the project.
        doubtful = root is not None and in_root and _below(root, marked) not in (None, Path())
        return cls(style, marked, not doubtful)

    def path(self, stack: Path) -> str:
        """Relative where the file and the stack move together, and otherwise absolute."""
        stack = absolute(stack)
        if self.start is None:
            return str(stack)
        if stack.parent not in self._ways:
            self._ways[stack.parent] = _below(stack.parent, self.start)
        way = self._ways[stack.parent]
        if way is not None and self.at_home:
            return str(way / stack.name)
        return plainest_path(stack, self.start)

    def name(self, stack: Path) -> str:
        """What follows the index and the @ in the name of an image of `stack`."""
        path = self.path(stack)
        return path + format_mark(path) if self.style == RELION else path

    def column(self, names: ImageNames, stacks: Sequence[Path] | None) -> Column:
        """The images `names`, which lie in `stacks`. None keeps the paths as they are written."""
        paths = names.stacks if stacks is None else list(map(self.path, stacks))
        return names.rewritten(paths, marked=self.style == RELION)


def relion_project(folder: Path) -> Path | None:
    """The RELION project that holds `folder`, known by its pipeline file."""
    real = folder.resolve()
    above = (folder, *folder.parents, real, *real.parents)
    return next((f for f in above if exists(f / "default_pipeline.star") and not _is_job(f)), None)


def misread(path: str) -> bool:
    """Whether RELION takes a part of the path for something else, even in quotes."""
    return "#" in path or ":" in path


def plainest_path(stack: Path, start: Path) -> str:
    """The absolute path, unless other programs read the way from `start` better. RELION misreads
    some characters, and cryoDRGN knows no quotes."""

    def faults(path: str) -> tuple[bool, bool]:
        return misread(path), needs_quotes(os.fsencode(path))

    if not any(faults(str(stack))):
        return str(stack)
    way = _below(stack.parent, start)
    if way is not None:
        return min(str(stack), str(way / stack.name), key=faults)
    return min(str(stack), os.path.relpath(stack, start.resolve()), key=faults)


def _is_job(folder: Path) -> bool:
    """A job's folder has its own copy of the pipeline file. An alias is a link to the folder."""
    numbered = re.fullmatch("job[0-9]{3,}", folder.resolve().name)
    return bool(numbered) or exists(folder / "job_pipeline.star")


def _below(path: Path, folder: Path) -> Path | None:
    """The way down from `folder` to `path`, by whichever links either was reached."""
    if path.is_relative_to(folder):
        return path.relative_to(folder)
    real = folder.resolve()
    for above in (path, *path.parents, *path.resolve().parents):
        if above.resolve() == real:
            return (path if path.is_relative_to(above) else path.resolve()).relative_to(above)
    return None
