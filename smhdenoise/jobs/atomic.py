"""Outputs that appear whole or not at all, however the process ends.

A file is written under a hidden name and renamed. Files that belong together are renamed under a
journal, from which a half-done set is taken back, by this process or by the next.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from smhdenoise.errors import InputError
from smhdenoise.jobs.claim import Claim

_open: set["Outputs"] = set()


class Outputs:
    """The sole right to write `names` in `directory`, as a context manager.

    Entering makes the directory, and clears away what a killed process left there. Old files
    that give way to new ones are removed in the order of `names`.
    """

    def __init__(self, directory: Path, names: Sequence[str]) -> None:
        self.directory = directory
        self.names = tuple(names)
        self._claim = Claim(directory, names, self._clear)
        self._made: list[Path] = []

    def __enter__(self) -> Self:
        lineage = (self.directory, *self.directory.parents)
        for path in lineage:
            if path.exists() and not path.is_dir():
                raise InputError(f"{path} is a file, not a directory. Choose another output.")
        for name in self.names:
            if (path := self.directory / name).exists() and not path.is_file():
                raise InputError(f"{path} exists and is not a file. Choose another output.")
        self._made = [path for path in lineage if not path.exists()]
        _open.add(self)
        try:
            try:
                self.directory.mkdir(parents=True, exist_ok=True)
                self._claim.acquire()
            except OSError as error:
                raise InputError(
                    f"Cannot write to {self.directory}: {error.strerror}. Choose another output."
                ) from None
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove all that is unfinished, and the directory if it was made for nothing."""
        with suppress(OSError):
            self._clear(self._claim.token)
            self._claim.release()
            for directory in self._made:
                directory.rmdir()
        _open.discard(self)

    def existing(self) -> list[str]:
        return [name for name in self.names if os.path.lexists(self.directory / name)]

    def protect(self, inputs: Iterable[Path]) -> None:
        """Refuse if an output is one of `inputs`, under any name."""
        taken = {_identity(self.directory / name): name for name in self.existing()}
        for path in inputs if taken else ():
            if (identity := _identity(path)) and identity in taken:
                raise InputError(
                    f"{self.directory / taken[identity]} is an input, and inputs are never "
                    "replaced. Choose another output."
                )

    def refuse_existing(self, overwrite: bool) -> None:
        if not overwrite and (existing := self.existing()):
            raise InputError(
                f"{self.directory / existing[0]} exists. Add --overwrite to replace it, or choose "
                "another output."
            )

    def temporary(self, name: str) -> Path:
        """An absolute, hidden path for a file or directory that will not outlast this context."""
        return self.directory.absolute() / f".{name[-100:]}.{self._claim.token}.partial"

    @contextmanager
    def writing(
        self, *names: str, retire: Sequence[str] = (), optional: Sequence[str] = ()
    ) -> Iterator[list[Path]]:
        """Temporary paths, which become `names` if the block succeeds.

        retire : outputs that the new files make obsolete, to be removed just before they appear.
        optional : outputs that join the set if the block writes their `temporary`, and that are
            retired if it does not.
        """
        yield [self.temporary(name) for name in names]
        self._claim.verify()
        names = (*(name for name in optional if self.temporary(name).exists()), *names)
        paths, retire = [self.temporary(name) for name in names], (*retire, *optional)
        marks = {name: _identity(path) for name, path in zip(names, paths, strict=True)}
        journal = self.temporary("journal")
        if len(names) > 1:
            journal.write_text(json.dumps(marks))
            retire = (*retire, *names)  # an old file must never stand beside a new one
        for name in sorted(retire, key=self.names.index):
            (self.directory / name).unlink(missing_ok=True)
        for name, path in zip(names, paths, strict=True):
            path.replace(self.directory / name)
        journal.unlink(missing_ok=True)

    def _clear(self, token: str) -> None:
        """Take back the half-published set of the claim `token`, and remove its temporaries."""
        with suppress(FileNotFoundError, ValueError):
            marks = json.loads((self.directory / f".journal.{token}.partial").read_text())
            paths = {self.directory / Path(name).name: mark for name, mark in marks.items()}
            # A device's number differs between nodes, so it is left out of the comparison.
            published = [p for p, mark in paths.items() if list(_identity(p)[1:]) == mark[1:]]
            if len(published) < len(paths):
                for path in published:
                    path.unlink()
        for pattern in (f".*.{token}.partial", ".scratch.*.partial"):
            for path in self.directory.glob(pattern):
                if path.is_dir():
                    shutil.rmtree(path, ignore_errors=True)
                else:
                    path.unlink(missing_ok=True)


def abandon_all() -> None:
    """Close every open `Outputs`, for a signal handler that is about to end the process."""
    for outputs in list(_open):
        outputs.close()


def _identity(path: Path) -> tuple[int, ...]:
    """What tells a file from all others and survives a rename; empty if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
