"""`DiskArray` against a NumPy array, and against HDF5's own reading."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from smhdenoise.pipeline.store.members import copy_datasets
from smhdenoise.runtime import Runtime, disk, scratch
from smhdenoise.runtime.disk import DiskArray

VALUES = (np.random.default_rng(0).normal(size=(300, 70, 2)) @ [1, 1j]).astype(np.complex64)
ROWS = [slice(None), slice(7, 7), slice(290, 999), slice(3, 250, 40), np.arange(5, 290, 2)]
ROWS += [np.array([0, 120, 299]), np.array([], int)]


@pytest.fixture(params=["disk", "memory"])
def file(request, tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "CHUNK_BYTES", 20_000)
    on_disk = request.param == "disk"
    with h5py.File(tmp_path / "a.h5", "w") if on_disk else scratch.in_memory() as opened:
        yield opened


@pytest.fixture
def table(file):
    table = DiskArray.create(file, "group/table", VALUES.shape, VALUES.dtype)
    table[:] = VALUES
    return table


@pytest.mark.parametrize("rows", [*ROWS, 17])
@pytest.mark.parametrize("columns", [slice(None), slice(9), slice(4, 31)])
def test_reading(table, rows, columns):
    assert_array_equal(table[rows, columns], VALUES[rows, columns], strict=True)


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("columns", [slice(None), slice(4, 31)])
def test_writing_changes_nothing_else(table, rows, columns):
    expected = VALUES.copy()
    expected[rows, columns] *= 2
    table[rows, columns] = expected[rows, columns]
    assert_array_equal(table[:], expected)


def test_a_row_beyond_the_end_is_refused(table):
    with pytest.raises(IndexError):
        table[np.array([3, 300])]


def test_hdf5_reads_what_threads_wrote_between_its_own_datasets(table, file, tmp_path):
    with h5py.File(tmp_path / "b.h5", "w") as copy, Runtime(3) as runtime:
        copy["before"] = np.arange(5)
        copy_datasets(file, ["group"], copy, runtime)
        copy["after"] = np.arange(7)
    with h5py.File(tmp_path / "b.h5") as copy:
        assert_array_equal(copy["group/table"], VALUES)
        assert [*copy["before"], *copy["after"]] == [*range(5), *range(7)]


def test_a_compressed_dataset_is_read_through_hdf5(file):
    table = DiskArray(file.create_dataset("packed", data=VALUES, compression="gzip"))
    assert_array_equal(table[np.array([1, 280])], VALUES[[1, 280]])


@pytest.mark.parametrize("rows", [slice(None), np.array([0, 299])])
def test_a_file_that_is_cut_short_gives_an_error_and_no_zeros(tmp_path, rows):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["table"] = VALUES
    with h5py.File(tmp_path / "a.h5") as file, (tmp_path / "a.h5").open("r+b") as raw:
        table = DiskArray(file["table"])
        raw.truncate(100_000)
        with pytest.raises(OSError, match="ends within"):
            table[rows]
