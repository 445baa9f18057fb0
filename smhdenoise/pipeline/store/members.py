"""Views of HDF5 groups: reading a member reads the file, and assigning writes it."""

from typing import Any, Generic, Self, TypeVar

import h5py
import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import columns_by_frequency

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


class Coefficients(View):
    """An (n, d) complex array kept as one dataset for each angular frequency m.

    The image passes want rows and the filters want one m, and both are then contiguous.
    """

    def __init__(self, group: h5py.Group) -> None:
        super().__init__(group)
        self._data = self._numbered(".")

    @classmethod
    def create(cls, group: h5py.Group, n: int, m: Array) -> Self:
        for k, columns in columns_by_frequency(m):
            group.create_dataset(str(k), (n, columns.stop - columns.start), np.complex64)
        return cls(group)

    def __getitem__(self, m: int) -> h5py.Dataset:
        return self._data[m]

    def read(self, rows: slice | Array = slice(None), columns: Array | None = None) -> Array:
        """These ascending rows, in all columns or in those of a (d,) mask."""
        if isinstance(rows, np.ndarray) and 4 * len(rows) > rows[-1] - rows[0]:
            return self.read(slice(rows[0], rows[-1] + 1), columns)[rows - rows[0]]
        parts: list[Array] = []
        start = 0
        for data in self._data.values():
            wanted = slice(None) if columns is None else columns[start : start + data.shape[1]]
            start += data.shape[1]
            if isinstance(wanted, slice) or wanted.any() or not parts:
                parts.append(data[rows][:, wanted])
        return np.hstack(parts)

    def write(self, rows: slice, x: Array) -> None:
        start = 0
        for data in self._data.values():
            data[rows] = x[:, start : start + data.shape[1]]
            start += data.shape[1]


class ReadAhead:
    """Reads blocks of `Coefficients` that follow one another, a few thousand rows at a time.

    Each read visits every frequency's dataset under HDF5's lock, which costs more than the rows do.
    """

    ROWS = 2048

    def __init__(self, source: Coefficients) -> None:
        self._source, self._start, self._held = source, 0, np.empty((0, 0), np.complex64)

    def read(self, rows: Array) -> Array:
        """These ascending rows."""
        if rows[0] < self._start or rows[-1] >= self._start + len(self._held):
            if rows[-1] - rows[0] >= self.ROWS:
                return self._source.read(rows)
            self._start = int(rows[0])
            self._held = self._source.read(slice(self._start, self._start + self.ROWS))
        return self._held[rows - self._start]
