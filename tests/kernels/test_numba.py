"""Numba's switches and its cache, as new processes find them."""

import os
import re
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
HELPER = """
from smhdenoise.kernels.jit import helper

@helper
def value():
    return {}
"""
USER = """
from smhdenoise.kernels.helping import value
from smhdenoise.kernels.jit import Double1, Out, kernel

@kernel
def fill(out: Out[Double1]):
    out[0] = value()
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


def copied_package(folder):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "smhdenoise", folder / "smhdenoise", ignore=ignored)


def test_a_source_that_was_only_touched_is_not_compiled_again_and_again(tmp_path):
    package = copied_package(tmp_path)
    python("-m", "smhdenoise.kernels.warmup", "largest", cwd=tmp_path)
    (package / "kernels/scanning.py").touch()
    program = "from smhdenoise.kernels.scanning import largest; print(largest.is_cached())"
    assert python("-c", program, cwd=tmp_path) == "True"
    assert [python("-c", PROGRAM, cwd=tmp_path) for _ in range(2)][1] == "loaded"


def test_after_an_upgrade_of_an_inlined_helper_the_new_code_runs(tmp_path):
    """pip replaces the source and leaves the cache. The kernel's own file stays the same."""
    kernels = copied_package(tmp_path) / "kernels"
    (kernels / "user.py").write_text(USER)
    program = "import numpy; from smhdenoise.kernels.user import fill; x = numpy.zeros(1)\n"
    for value in (1, 2):
        (kernels / "helping.py").write_text(HELPER.format(value))
        assert float(python("-B", "-c", program + "fill(x); print(x[0])", cwd=tmp_path)) == value
    assert len(list(kernels.rglob("*.nbc"))) == 2
    program = "import pathlib; from smhdenoise.kernels.jit import remove_outdated\n"
    python("-c", f"{program}remove_outdated(pathlib.Path('{kernels}/__pycache__'))", cwd=tmp_path)
    assert len(list(kernels.rglob("*.nbc"))) == 1


def test_kernels_are_compiled_from_their_own_folder_alone():
    """The cache is stamped with that source. What else they import runs only in Python."""
    source = "".join(path.read_text("utf-8") for path in (ROOT / "smhdenoise/kernels").glob("*.py"))
    imports = re.findall(r"^ *from smhdenoise\.(?!kernels)\S+ import (.+)", source, re.MULTILINE)
    assert set(", ".join(imports).split(", ")) == {"Array", "per_thread", "real_view"}


def test_processors_that_share_a_cache_share_none_of_its_files(tmp_path):
    variables = {}, {"NUMBA_CPU_NAME": "generic"}
    said = [python("-c", PROGRAM, NUMBA_CACHE_DIR=tmp_path, **own) for own in variables * 2]
    assert said == ["compiled", "compiled", "loaded", "loaded"]
    assert len(list(tmp_path.rglob("*.nbi"))) == 2


def test_a_cache_that_cannot_be_written_or_read_costs_only_time(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\n"
    assert python("-B", "-c", full + PROGRAM, NUMBA_CACHE_DIR=tmp_path) == "compiled"
    assert not any(tmp_path.rglob("*.nbc"))
    python("-c", PROGRAM, NUMBA_CACHE_DIR=tmp_path)
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()  # which even root cannot read
    assert python("-c", PROGRAM, NUMBA_CACHE_DIR=tmp_path) == "compiled"


@pytest.mark.parametrize("home", [True, False])
def test_a_kernel_works_where_the_package_cannot_be_written(tmp_path, home):
    """A file stands where each folder would be made, which stops even root."""
    package = copied_package(tmp_path)
    (package / "kernels" / "__pycache__").touch()
    if not home:
        (tmp_path / "home").touch()
    folders = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home" / ".cache"}
    assert python("-c", PROGRAM, cwd=tmp_path, **folders) == "compiled"
    assert any(tmp_path.rglob("*.nbc")) == home
