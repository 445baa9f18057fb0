import os
import subprocess
import sys
import zlib
from contextlib import contextmanager

import h5py
import numpy as np
import pytest

from smhdenoise.errors import InputError
from smhdenoise.formats import stagefile

HEADER = stagefile.StageHeader(
    "spca", "f00d", {"spca": {"seed": 3}}, {"spca": {"warnings": []}}, ["/data/é.star"]
)
VALUES = np.arange(3000, dtype=np.complex64).reshape(2, 30, 50)


@pytest.fixture
def path(tmp_path):
    with stagefile.create(tmp_path / "spca.h5") as file:
        file["half/values"] = VALUES
        file["scalar"], file["text"], file["nothing"] = 1.5, "words", np.zeros((3, 0))
        file["records"] = np.ones(3, [("a", "f8"), ("b", "u1")])
        file.create_dataset("packed", data=np.arange(99), compression="gzip")
        stagefile.write_header(file, HEADER)
    return tmp_path / "spca.h5"


@contextmanager
def forging(path, checksum=True):
    with h5py.File(path, "r+") as file:
        yield file
    if checksum:
        stagefile.append_checksum(path)


def refusal(path):
    with pytest.raises(InputError, match=path.name) as caught, stagefile.read(path):
        pass
    return str(caught.value)


@pytest.mark.parametrize("block_bytes", [1000, 10**6])
def test_round_trip(path, monkeypatch, block_bytes):
    monkeypatch.setattr(stagefile, "_CHUNK_BYTES", block_bytes)
    with stagefile.read(path) as (file, header):
        assert header == HEADER
        np.testing.assert_array_equal(file["half/values"], VALUES)
    data = path.read_bytes()
    assert data[-25:] == b"smhdenoise crc32 %08x" % zlib.crc32(data[:-25])


@pytest.mark.parametrize("locking", [None, False, True, "best-effort"])
def test_a_file_that_the_caller_has_open_too(path, locking):
    program = f"""
import pathlib, h5py
from smhdenoise.formats import stagefile
with h5py.File({str(path)!r}, locking={locking!r}), stagefile.read(pathlib.Path({str(path)!r})):
    pass
"""
    # The commands set this variable, which overrides every choice of locking.
    environment = {k: v for k, v in os.environ.items() if k != "HDF5_USE_FILE_LOCKING"}
    assert subprocess.run([sys.executable, "-c", program], env=environment).returncode == 0


def test_other_files(path):
    assert "does not exist" in refusal(path.with_name("absent.h5"))
    h5py.File(path, "w").close()
    assert "HDF5 but not a stage file" in refusal(path)
    path.write_text("data_particles")
    assert "not a stage file" in refusal(path)


def test_a_truncated_file(path):
    path.write_bytes(path.read_bytes()[:-100])
    assert "damaged" in refusal(path)


def test_a_changed_bit_anywhere(path):
    original = path.read_bytes()
    for place in [*range(8, len(original), 997), *range(-25, 0)]:
        data = bytearray(original)
        data[place] ^= 1
        path.write_bytes(data)
        assert "damaged" in refusal(path)


def test_a_file_that_was_edited(path):
    with forging(path, checksum=False) as file:
        del file["scalar"]
    assert "changed by another program" in refusal(path)
    with forging(path, checksum=False) as file:
        file.attrs["format_version"] = stagefile.FORMAT_VERSION + 1
    assert "Upgrade smhdenoise" in refusal(path)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("format_version", stagefile.FORMAT_VERSION + 1, "Upgrade smhdenoise"),
        ("stage", "other", "damaged"),
        ("settings", '{"spca": {"seed": -1}}', "damaged"),
        ("settings", '{"spca": {}, "filter": {"Seed": 1}}', "damaged"),
        ("summary", "[1", "damaged"),
    ],
)
def test_bad_attributes(path, name, value, message):
    with forging(path) as file:
        file.attrs[name] = value
    assert message in refusal(path)


@pytest.mark.parametrize("kind", ["external link", "soft link", "virtual", "external"])
def test_nothing_leads_to_another_file(path, kind):
    other = path.with_name("other.h5")
    with h5py.File(other, "w") as file:
        file["x"] = VALUES
    path.with_name("raw").write_bytes(VALUES.tobytes())
    with forging(path) as file:
        del file["half/values"]
        if kind == "external link":
            file["half/values"] = h5py.ExternalLink(other, "x")
        elif kind == "soft link":
            file["half/values"] = h5py.SoftLink("/scalar")
        elif kind == "virtual":
            layout = h5py.VirtualLayout(VALUES.shape, VALUES.dtype)
            layout[:] = h5py.VirtualSource(other, "x", VALUES.shape)
            file.create_virtual_dataset("half/values", layout)
        else:
            raw = [(path.with_name("raw"), 0, VALUES.nbytes)]
            file.create_dataset("half/values", VALUES.shape, VALUES.dtype, external=raw)
    assert "depends on another file" in refusal(path)


def test_a_size_that_the_file_cannot_hold(path):
    with forging(path) as file:
        del file["packed"]
        file.create_dataset("packed", (2**40,), "f4", chunks=(1024,))
    assert "more data than it can hold" in refusal(path)
