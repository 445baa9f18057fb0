"""Numba's switches and its cache, as new processes find them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import mrcfile
import numpy as np
import pytest

import smhdenoise

ROOT = Path(smhdenoise.__file__).parents[1]
PROGRAM = """
import numpy as np

from smhdenoise.alignment.matching import ranked
from smhdenoise.kernels.scanning import largest

assert ranked(np.array([[1, 5, 2, 4]]), 3).tolist() == [[1, 3, 2]]
print("loaded" if largest._dispatcher.stats.cache_hits else "compiled")
"""


def python(*arguments, cwd=ROOT, **variables):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "PYTEST_"))}
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=environment | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
    )
    others = [line for line in done.stderr.splitlines() if not line.startswith("Warning: ")]
    assert (done.returncode, others) == (0, []), done.stdout
    return done.stdout.strip()


def test_no_kernel_strays_beyond_its_arrays():
    here = Path(__file__)
    others = here.parent, "--ignore", here, "-q", "-n", 0, "-p", "no:cacheprovider"
    summary = python("-m", "pytest", *others, NUMBA_BOUNDSCHECK=1, NUMBA_OPT=1).splitlines()[-1]
    assert "passed" in summary and "skipped" not in summary


def test_a_run_without_the_compiler_gives_the_same_images(cli, tmp_path):
    cli("simulate", "-o", tmp_path, "-n", 60, "--box", 16, "--snr", 2)
    flags = tmp_path / "particles.star", "--no-volume", "--no-report", "-q", "-j", 1
    cli("run", *flags, "-o", tmp_path / "compiled")
    python("-m", "smhdenoise", "run", *flags, "-o", tmp_path / "plain", NUMBA_DISABLE_JIT=1)
    compiled, plain = (mrcfile.read(tmp_path / k / "denoised.mrcs") for k in ("compiled", "plain"))
    assert np.linalg.norm(plain - compiled) < 0.01 * np.linalg.norm(compiled)


def test_a_second_process_loads_the_code_and_a_file_cut_short_is_replaced(tmp_path):
    def twice():
        return [python("-c", PROGRAM, NUMBA_CACHE_DIR=tmp_path) for _ in range(2)]

    assert twice() == ["compiled", "loaded"]
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:1000])
    assert twice()[1] == "loaded"


def test_a_source_that_was_only_touched_is_not_compiled_again_and_again(tmp_path):
    python("-m", "smhdenoise.kernels.warmup", "largest", NUMBA_CACHE_DIR=tmp_path)
    (index,) = tmp_path.rglob("*.nbi")
    os.utime(index, (0, 0))
    program = "from smhdenoise.kernels.scanning import largest; print(largest.is_cached())"
    assert python("-c", program, NUMBA_CACHE_DIR=tmp_path) == "False"
    python("-m", "smhdenoise.kernels.warmup", "largest", NUMBA_CACHE_DIR=tmp_path)
    assert python("-c", program, NUMBA_CACHE_DIR=tmp_path) == "True"


@pytest.mark.parametrize("home", [True, False])
def test_a_kernel_works_where_the_package_cannot_be_written(tmp_path, home):
    """A file stands where each folder would be made, which stops even root."""
    package = tmp_path / "smhdenoise"
    shutil.copytree(ROOT / "smhdenoise", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "kernels" / "__pycache__").touch()
    if not home:
        (tmp_path / "home").touch()
    folders = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home" / ".cache"}
    assert python("-c", PROGRAM, cwd=tmp_path, **folders) == "compiled"
    assert any(tmp_path.rglob("*.nbc")) == home
