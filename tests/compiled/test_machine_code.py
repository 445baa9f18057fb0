"""The cache of machine code, as new processes find it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import smhdenoise

#: Any argument stands for the package's own folder.
PROGRAM = """
import sys
from pathlib import Path

import numpy as np

from smhdenoise.compiled import machine_code
from smhdenoise.graph.scan import ranked

if sys.argv[1:]:
    others = machine_code.folders()[1:]
    machine_code.folders = lambda: [Path(sys.argv[1]), *others]
assert ranked(np.array([[1, 5, 2, 4]]), 3).tolist() == [[1, 3, 2]]
print("compiled" if "numba" in sys.modules else "loaded")
"""


def run(*arguments, **folders):
    """How a new process came by its kernel."""
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, *arguments],
        cwd=Path(smhdenoise.__file__).parents[1],
        env=environment | {name: str(folder) for name, folder in folders.items()},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.fixture(scope="module")
def cached(tmp_path_factory):
    """The one file that a first process leaves. Do not change."""
    folder = tmp_path_factory.mktemp("cache")
    assert run(NUMBA_CACHE_DIR=folder) == "compiled"
    (path,) = (folder / "smhdenoise").iterdir()
    return path


@pytest.fixture
def unwritable(tmp_path):
    """A folder that not even root can make."""
    (tmp_path / "file").touch()
    return tmp_path / "file" / "folder"


def test_a_second_process_loads_the_code_without_numba(cached):
    assert run(NUMBA_CACHE_DIR=cached.parents[1]) == "loaded"


@pytest.mark.parametrize("truncated", [False, True])
def test_a_damaged_file_is_compiled_anew_and_replaced(cached, truncated, tmp_path):
    code = bytearray(cached.read_bytes())
    if truncated:
        del code[len(code) // 2 :]
    else:
        code[len(code) // 2] ^= 1
    (tmp_path / "smhdenoise").mkdir()
    (tmp_path / "smhdenoise" / cached.name).write_bytes(code)
    assert [run(NUMBA_CACHE_DIR=tmp_path) for _ in range(2)] == ["compiled", "loaded"]


def test_the_users_cache_stands_in_for_the_packages_folder(unwritable, tmp_path):
    home = tmp_path / "home"
    assert run(unwritable, XDG_CACHE_HOME=home / ".cache") == "compiled"
    assert len(list((home / ".cache" / "smhdenoise").iterdir())) == 1
    assert run(unwritable, XDG_CACHE_HOME="", HOME=home) == "loaded"


def test_a_kernel_works_with_no_folder_to_write_in(unwritable):
    assert run(unwritable, XDG_CACHE_HOME=unwritable) == "compiled"
