"""The input's tables, with the raw stacks where they are now."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.formats.stacks.following import Followed, follow, in_place
from smhdenoise.formats.stacks.naming import FOLDER, RELION, Naming, plainest_path
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.image_names import ImageNames, format_mark
from smhdenoise.formats.star.table import Column
from smhdenoise.formats.star.writer import needs_quotes


@dataclass(frozen=True)
class RawImages:
    """The stored tables of a run's input, and what it takes to name images in its output.

    style : the setting `names`.
    """

    metadata: Metadata
    names: ImageNames
    place: Followed
    style: str

    @classmethod
    def of(cls, metadata: bytes, style: str = RELION) -> "RawImages":
        """From the `Particles.metadata` of inputs that were just opened."""
        tables, names = _parsed(metadata)
        return cls(tables, names, in_place(names.stacks, tables.root), style)

    @classmethod
    def stored(cls, metadata: bytes, style: str, file: Path, stack: Path) -> "RawImages":
        """From the metadata in the stage file `file`, which may have moved, for a new `stack`."""
        tables, names = _parsed(metadata)
        return cls(tables, names, follow(names.stacks, tables.root, file, stack), style)

    def tables(self) -> Metadata:
        """A copy to write to."""
        old = self.metadata
        return replace(
            old, optics=dict(old.optics), particles=dict(old.particles), root=self.place.root
        )

    def original_names(self, denoised: Path) -> Column:
        """The input's names, which start from the root. Only absolute ones follow their stacks.

        If the names of the `denoised` stack need no quotes, these avoid them too where they can.
        """
        plain = not needs_quotes(os.fsencode(self.stack_name(denoised)))
        paths = list(self.names.stacks)
        for index, stack in enumerate(self.place.stacks or ()):
            if paths[index].startswith("/"):
                paths[index] = plainest_path(stack, self.place.root) if plain else str(stack)
        return self.names.rewritten(paths, marked=self.style == RELION)

    def names_in(self, star: Path) -> Column:
        """The names under which the reader of `star` finds the raw images."""
        return self._naming(star).column(self.names, self.place.stacks)

    def stack_name(self, stack: Path) -> str:
        """The name of a new stack in the STAR file beside it."""
        naming = self._naming(stack)
        if self.style == FOLDER or self.place.stacks is not None or naming.at_home:
            return naming.name(stack)
        # The project is on another machine, where no path of this one leads anywhere.
        return stack.name + format_mark(stack.name)

    def paths_beside(self, stack: Path) -> list[str]:
        """Every path that names images in the STAR files beside a new stack."""
        raw = map(self._naming(stack).path, self.place.stacks or ())
        return [self.stack_name(stack), *raw]

    def _naming(self, star: Path) -> Naming:
        return Naming.of(star, self.style, self.place.project)


def _parsed(metadata: bytes) -> tuple[Metadata, ImageNames]:
    tables = Metadata.from_bytes(metadata)
    return tables, ImageNames.parse(Dataset(tables.root, "", tables.particles))
