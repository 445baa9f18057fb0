import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smhdenoise.errors import InputError
from smhdenoise.settings import OPTIONS, Settings
from smhdenoise.settings.config import MAX_BYTES, format_config, read_config

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "settings.yaml"

    def read(text):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_config(path)

    return read


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [
        ("epsilon", "1e-3", 0.001),
        ("epsilon", "Auto", None),
        ("angles", np.int64(64), 64),
        ("graph_size", "1e5", 100_000),
        ("neighbors", "ALL", "all"),
        ("mirrors", np.False_, False),
        ("basis", "fourier_bessel", "fourier-bessel"),
        ("memory", "1.5 GiB", 3 * 2**29),
        ("subset", "1 - 10, 21-", "1-10,21-"),
        ("datadir", Path("a/b"), "a/b"),
    ],
)
def test_values_are_put_in_their_python_form(name, typed, value):
    found = getattr(Settings(**{name: typed}), name)
    assert found == value and type(found) is type(value)


@pytest.mark.parametrize(
    ("name", "typed"),
    [
        ("epsilon", 0),
        ("epsilon", float("nan")),
        ("pixel_size", "1,5"),
        ("pixel_size", True),
        ("max_shift", 0.3),
        ("angles", 2.5),
        ("landmarks", "1.000"),
        ("seed", -1),
        ("seed", None),
        ("memory", "4000"),
        ("memory", float("inf")),
        ("subset", "0-5"),
        ("subset", "9-5"),
        ("subset", "-"),
        ("method", "magic"),
        ("debias", "perhaps"),
    ],
)
def test_bad_values_are_refused_by_name(name, typed):
    with pytest.raises(InputError, match=f"^{name} must be"):
        Settings(**{name: typed})


def test_centring_needs_landmarks():
    with pytest.raises(InputError, match="centring needs landmarks"):
        Settings(landmarks=0, max_shift=0.1)


def test_yaml_as_people_type_it(read):
    text = """---
# mine
Max-Shift:\t1e-1  # tab
mirrors: No
halves: yes
seed: 010
normalization: none
diameter: ~
band:
spca:
reconstruct:
  ctf: 'keep'
"""
    assert read(text) == {
        "max_shift": 0.1,
        "mirrors": False,
        "halves": True,
        "seed": 10,
        "normalization": "none",
        "diameter": None,
        "band": None,
        "ctf": "keep",
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert read("diameter: 150  # Å\r\n".encode(encoding)) == {"diameter": 150.0}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nneighbours: 5", "line 2.*Did you mean neighbors"),
        ("max-shift: 0\nmax_shift: 0.1", "line 2.*twice"),
        ("landmarks: none", "line 1: landmarks must be"),
        ("method: best", "method must be"),
        ("seed:1", "a colon and a space"),
        ("seed: 'open", "not valid YAML"),
        ("seed: &a 1\nangles: *a", "aliases"),
        pytest.param("seed: " + "[" * 100_000, "lists", id="deep"),
        ("spca: {spca: {seed: 1}}", "nest only"),
        ("seed: {angles: 1}", "nest only"),
        ("seed: !!python/name:os.getcwd x", "seed must be"),
        ("datadir: é".encode("cp1252"), "not UTF-8"),
        (b"\0\1\2", "not YAML"),
        pytest.param("#" * (MAX_BYTES + 1), "too large", id="large"),
    ],
)
def test_bad_files_are_refused(read, text, message):
    with pytest.raises(InputError, match=f"settings.yaml.*{message}"):
        read(text)


PIECES = [*OPTIONS, "spca", ": ", "\n", "  ", "1e9", "auto", *"{}[]&*!|>'\"\\?-,#%0é"]


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(PIECES)).map("".join) | st.binary())
def test_any_file_gives_settings_or_a_message(read, text):
    try:
        assert read(text).keys() <= OPTIONS.keys()
    except InputError as error:
        assert "settings.yaml" in str(error)


@pytest.mark.parametrize("empty", ["", " ~", " null", ' ""', "  # as it comes"])
def test_an_empty_value_is_the_default_of_every_setting(read, empty):
    values = read("".join(f"{name}:{empty}\n" for name in OPTIONS))
    assert values.keys() == OPTIONS.keys() and Settings(**values) == Settings()


@pytest.mark.parametrize("datadir", ["/data/a b #1: é", "null", "x " * 100 + "y"])
def test_written_settings_read_back_exactly(read, datadir):
    chosen = Settings(epsilon=1e-7 / 3, memory=10**9 + 1, subset="5", datadir=datadir, halves=True)
    values = read(format_config(chosen, "heading"))
    assert values.keys() == OPTIONS.keys()
    assert Settings(**values) == chosen


def test_shipped_configs():
    assert Settings(**read_config(ROOT / "configs/default.yaml")) == Settings()
    paper = Settings(**read_config(ROOT / "configs/paper.yaml"))
    assert (paper.method, paper.mirrors, paper.debias) == ("truncate", False, True)


def test_the_reference_pages_follow_the_code():
    command = [sys.executable, ROOT / "scripts/reference", "--check"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
