"""Views of HDF5 groups: reading a member reads the file, and assigning writes it."""

from itertools import pairwise
from typing import Any, Generic, Self, TypeVar

import h5py
import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.disk import CHUNK_BYTES, DiskArray, File

T = TypeVar("T")


class View:
    def __init__(self, group: h5py.Group) -> None:
        self.group = group

    def _numbered(self, path: str) -> dict[int, Any]:
        """The members of a subgroup whose names are numbers, in their order."""
        # No iterator over HDF5 may stay open: it holds h5py's lock, which workers' cleanup needs.
        return {int(k): self.group[path][k] for k in sorted(self.group.get(path, ()), key=int)}


class Member(Generic[T]):
    """A dataset that is read and written whole. One that is absent reads as None.

    path : in the group, if that is not the member's own name. After an @ it names an attribute.
    """

    def __init__(self, path: str = "") -> None:
        self._path = path

    def __set_name__(self, _: type, name: str) -> None:
        self._path, _at, self._attribute = (self._path or name).partition("@")

    def __get__(self, view: View, _: type) -> T:
        node = view.group.get(self._path or ".")
        value: Any = None
        if node is not None:
            value = node.attrs.get(self._attribute) if self._attribute else node[()]
        return value.item() if isinstance(value, np.generic) else value

    def __set__(self, view: View, value: T) -> None:
        if value is None:
            return
        if self._attribute:
            view.group.require_group(self._path or ".").attrs[self._attribute] = value
        elif self._path in view.group:
            view.group[self._path][...] = value
        else:
            view.group.create_dataset(self._path, data=value)


class Coefficients:
    """An (n, d) complex array kept as one dataset for each angular frequency m.

    The image passes want rows and the filters want one m, and both are then contiguous.
    """

    def __init__(self, data: dict[int, DiskArray]) -> None:
        self._data = data
        ends = np.cumsum([0, *(one.shape[1] for one in data.values())]).tolist()
        self._columns = [slice(*pair) for pair in pairwise(ends)]

    @classmethod
    def of(cls, group: h5py.Group) -> Self:
        file = File.of(group)
        return cls({m: DiskArray(data, file) for m, data in View(group)._numbered(".").items()})

    @classmethod
    def create(cls, group: h5py.Group, n: int, m: Array) -> Self:
        file = File.of(group)
        shapes = {k: (n, own.stop - own.start) for k, own in columns_by_frequency(m)}
        return cls({k: DiskArray.create(group, str(k), s, "c8", file) for k, s in shapes.items()})

    def __getitem__(self, m: int) -> DiskArray:
        return self._data[m]

    def read(self, rows: slice | Array = slice(None), columns: Array | None = None) -> Array:
        """These ascending rows, in all columns or in those of a (d,) mask."""
        if isinstance(rows, np.ndarray) and len(rows) and 4 * len(rows) > rows[-1] - rows[0]:
            return self.read(slice(int(rows[0]), int(rows[-1]) + 1), columns)[rows - rows[0]]
        parts: list[Array] = []
        for data, own in zip(self._data.values(), self._columns, strict=True):
            if columns is None:
                parts.append(data[rows])
            elif columns[own].any() or not parts:
                parts.append(data[rows].compress(columns[own], axis=1))
        return np.concatenate(parts, axis=1)

    def scattered(self, rows: Array, runtime: Runtime) -> Array:
        """A few ascending rows from all over a large set, which are slow to gather."""
        return np.concatenate(runtime.each(lambda data: data[rows], self._data.values()), axis=1)

    def write(self, rows: slice, x: Array) -> None:
        for data, own in zip(self._data.values(), self._columns, strict=True):
            data[rows] = x[:, own]


def copy_datasets(
    source: h5py.Group, names: list[str], target: h5py.Group, runtime: Runtime
) -> None:
    """Copy two-dimensional datasets, or groups of them, on all threads."""
    tasks, files = [], (File.of(source), File.of(target))
    for name in names:
        group = isinstance(source[name], h5py.Group)
        for path in [f"{name}/{member}" for member in source[name]] if group else [name]:
            old = DiskArray(source[path], files[0])
            new = DiskArray.create(target, path, old.shape, old.dtype, files[1])
            tasks += [(old, new, rows) for rows in blocks(len(old), CHUNK_BYTES // old.row_bytes)]
    runtime.each(_copy_rows, tasks)


def _copy_rows(task: tuple[DiskArray, DiskArray, slice]) -> None:
    source, target, rows = task
    target[rows] = source[rows]
