"""Tables of numbers in HDF5 files, which many threads read and write at once.

HDF5 does all its work under one lock. A contiguous dataset is plain bytes at a known place in its
file, though, so the system's own calls can serve it. One that is being written must then not be
touched through HDF5 as well, which has a cache of its own.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from smhdenoise.arrays import Array

#: A call of the system costs about as much as copying so many bytes.
CALL_BYTES = 12_000
#: The most that is read at once of rows that are then passed over.
CHUNK_BYTES = 1 << 22


class File(NamedTuple):
    """descriptor : None for a file in memory. path : set if other processes could read it there."""

    descriptor: int | None
    path: Path | None

    @classmethod
    def of(cls, node: h5py.HLObject) -> "File":
        if (file := node.file).driver != "sec2":
            return cls(None, None)
        return cls(
            file.id.get_vfd_handle(), Path(file.filename).absolute() if file.mode == "r" else None
        )


class DiskArray:
    """A two-dimensional dataset, for as long as its file is open.

    It is indexed by a slice of rows, by ascending rows or by one row, and then perhaps by a slice
    of columns. It pickles only if `path` is set, as a reference to the file.
    file : the dataset's, if that is known. To ask HDF5 takes longer than all else.
    """

    def __init__(self, data: h5py.Dataset, file: File | None = None) -> None:
        self.shape, self.dtype = data.shape, data.dtype
        self._data: h5py.Dataset | None = data
        self._offset = data.id.get_offset()
        self._descriptor, self.path = file or File.of(data)
        if self._offset is None:
            self._descriptor = self.path = None

    @classmethod
    def create(
        cls,
        group: h5py.Group,
        name: str | None,
        shape: tuple[int, int],
        dtype: Any,
        file: File | None = None,
    ) -> "DiskArray":
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        return cls(group.create_dataset(name, shape, dtype, dcpl=layout), file)

    def __getstate__(self) -> dict[str, Any]:
        assert self.path
        return self.__dict__ | {"_data": None, "_descriptor": None}

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        rows, columns = self._split(index)
        if isinstance(rows, int):
            return self[rows : rows + 1, columns][0]
        if isinstance(rows, slice) and rows.step == 1:
            return self._run(rows.start, rows.stop)[:, columns]
        rows = np.arange(len(self))[rows] if isinstance(rows, slice) else rows
        out = np.empty((len(rows), columns.stop - columns.start), self.dtype)
        if not out.size:
            return out
        spanned = (rows[-1] + 1 - rows[0]) * self.row_bytes
        direct = self._descriptor is not None or self._data is None
        if direct and len(rows) * CALL_BYTES + out.nbytes < spanned:
            offsets, size = self._place(rows, columns.start).tolist(), out[0].nbytes
            with self._opened() as descriptor:
                for row, offset in zip(out, offsets, strict=True):
                    if os.preadv(descriptor, [row], offset) != size:
                        _read(descriptor, row, offset)  # to go on, or to learn the error
            return out
        for part, run in self._runs(rows):
            out[part] = self._run(run.start, run.stop)[rows[part] - run.start, columns]
        return out

    def __setitem__(self, index: Any, values: Array) -> None:
        rows, columns = self._split(index)
        if isinstance(rows, slice) and rows.step != 1:
            rows = np.arange(len(self))[rows]
        if not isinstance(rows, slice):
            for part, run in self._runs(rows):
                block = self._run(run.start, run.stop)
                block[rows[part] - run.start, columns] = values[part]
                self[run] = block
            return
        values = np.ascontiguousarray(values, self.dtype)
        assert values.shape == (rows.stop - rows.start, columns.stop - columns.start)
        if self._descriptor is None:
            assert self._data is not None
            self._data[rows, columns] = values
        elif values.shape[1] == self.shape[1]:
            _write(self._descriptor, values, self._place(rows.start, 0))
        else:
            for row, own in enumerate(values, rows.start):
                _write(self._descriptor, own, self._place(row, columns.start))

    @property
    def row_bytes(self) -> int:
        return self.shape[1] * self.dtype.itemsize

    def _split(self, index: Any) -> tuple[Any, slice]:
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        if isinstance(rows, slice):
            rows = slice(*rows.indices(len(self)))
        elif np.size(rows) and not 0 <= np.min(rows) <= np.max(rows) < len(self):
            raise IndexError(f"a dataset of {len(self)} rows has no row {np.max(rows)}")
        return rows, slice(*columns.indices(self.shape[1]))

    def _place(self, rows: Any, column: int) -> Any:
        return self._offset + np.int64(rows) * self.row_bytes + column * self.dtype.itemsize

    def _runs(self, rows: Array) -> Iterator[tuple[slice, slice]]:
        """Parts of these ascending rows, each with the short range that holds it."""
        start, length = 0, max(CHUNK_BYTES // self.row_bytes, 1)
        while start < len(rows):
            stop = int(np.searchsorted(rows, rows[start] + length))
            yield slice(start, stop), slice(int(rows[start]), int(rows[stop - 1]) + 1)
            start = stop

    def _run(self, start: int, stop: int) -> Array:
        if self._descriptor is None and self._data is not None:
            return self._data[start:stop]
        out = np.empty((max(stop - start, 0), self.shape[1]), self.dtype)
        with self._opened() as descriptor:
            _read(descriptor, out, self._place(start, 0))
        return out

    @contextmanager
    def _opened(self) -> Iterator[int]:
        if self._descriptor is not None:
            yield self._descriptor
        else:
            assert self.path
            with self.path.open("rb", buffering=0) as file:
                yield file.fileno()


def _read(descriptor: int, out: Array, offset: int) -> None:
    rest = out.reshape(-1).view(np.uint8)
    while len(rest):
        if not (count := os.preadv(descriptor, [rest.data], offset)):
            raise OSError("a stage file ends within its data")
        rest, offset = rest[count:], offset + count


def _write(descriptor: int, values: Array, offset: int) -> None:
    rest = values.reshape(-1).view(np.uint8)
    while len(rest):
        count = os.pwrite(descriptor, rest.data, offset)
        rest, offset = rest[count:], offset + count
