import zlib

import h5py
import numpy as np
import pytest

from smhdenoise.errors import InputError
from smhdenoise.formats import stagefile

HEADER = stagefile.Header(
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
        stagefile.seal(file, HEADER)
    return tmp_path / "spca.h5"


def refusal(path):
    with pytest.raises(InputError, match=path.name) as caught, stagefile.read(path):
        pass
    return str(caught.value)


@pytest.mark.parametrize("block_bytes", [100, 1000, 10**6])
def test_round_trip(path, monkeypatch, block_bytes):
    monkeypatch.setattr(stagefile, "_BLOCK_BYTES", block_bytes)
    with stagefile.read(path) as (file, header):
        assert header == HEADER
        np.testing.assert_array_equal(file["half/values"], VALUES)
        assert stagefile.contents(file)["half/values"]["crc32"] == zlib.crc32(VALUES.tobytes())


def test_other_files(path):
    assert "does not exist" in refusal(path.with_name("absent.h5"))
    h5py.File(path, "w").close()
    assert "HDF5 but not a stage file" in refusal(path)
    path.write_text("data_particles")
    assert "not a stage file" in refusal(path)


def test_a_truncated_file(path):
    path.write_bytes(path.read_bytes()[:-100])
    assert "damaged" in refusal(path)


def test_one_changed_bit(path):
    data = bytearray(path.read_bytes())
    data[data.index(VALUES[1, 7].tobytes())] ^= 1
    path.write_bytes(data)
    assert "half/values has changed" in refusal(path)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("format_version", 2, "Upgrade smhdenoise"),
        ("stage", "other", "damaged"),
        ("settings", '{"spca": {"seed": -1}}', "damaged"),
        ("settings", '{"spca": {}, "filter": {"Seed": 1}}', "damaged"),
        ("summary", "[1", "damaged"),
        ("contents", "[]", "damaged"),
    ],
)
def test_bad_attributes(path, name, value, message):
    with h5py.File(path, "r+") as file:
        file.attrs[name] = value
    assert message in refusal(path)


@pytest.mark.parametrize("kind", ["external link", "soft link", "virtual", "external", "absent"])
def test_nothing_leads_to_another_file(path, kind):
    other = path.with_name("other.h5")
    with h5py.File(other, "w") as file:
        file["x"] = VALUES
    path.with_name("raw").write_bytes(VALUES.tobytes())
    with h5py.File(path, "r+") as file:
        del file["half/values"]
        if kind == "external link":
            file["half/values"] = h5py.ExternalLink(other, "x")
        elif kind == "soft link":
            file["half/values"] = h5py.SoftLink("/scalar")
        elif kind == "virtual":
            layout = h5py.VirtualLayout(VALUES.shape, VALUES.dtype)
            layout[:] = h5py.VirtualSource(other, "x", VALUES.shape)
            file.create_virtual_dataset("half/values", layout)
        elif kind == "external":
            raw = [(path.with_name("raw"), 0, VALUES.nbytes)]
            file.create_dataset("half/values", VALUES.shape, VALUES.dtype, external=raw)
    assert ("is missing" if kind == "absent" else "depends on another file") in refusal(path)


def test_a_size_that_the_file_cannot_hold(path):
    with h5py.File(path, "r+") as file:
        del file["packed"]
        file.create_dataset("packed", (2**40,), "f4", chunks=(1024,))
    assert "more data than it can hold" in refusal(path)
