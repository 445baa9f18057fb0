"""The public names, the manual's examples and the reproduction script."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import smhdenoise

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "library.md").read_text(encoding="utf-8")


def test_importing_the_package_loads_no_numpy():
    code = "import sys, smhdenoise; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_every_public_name_exists_and_is_in_the_manual():
    for name in smhdenoise.__all__:
        assert getattr(smhdenoise, name) is not None
        assert f"`{name}" in MANUAL
    assert not hasattr(smhdenoise, "steerable")


def test_the_examples_in_the_manual_run():
    """In order and in one namespace, as a reader would. They check their own claims."""
    examples = list(re.finditer(r"```python\n(.*?)```", MANUAL, re.DOTALL))
    assert examples
    namespace = {}
    for example in examples:
        source = "\n" * MANUAL.count("\n", 0, example.start(1)) + example[1]
        exec(compile(source, "docs/library.md", "exec"), namespace)


def test_the_quick_reproduction_draws_every_figure_of_the_sphere(tmp_path):
    pytest.importorskip("matplotlib")
    names = ["convergence", "spectrum", "debiasing", "density", "residual-noise"]
    command = [sys.executable, ROOT / "scripts" / "reproduce", "--quick", "-o", tmp_path]
    subprocess.run(command + [f"--only={name}" for name in names], check=True)
    for name in [*names, "eigenfunction"]:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    # The other claims need more points or trials than the quick mode has.
    for name in ("spectrum", "residual-noise"):
        verdicts = [row["holds"] for row in json.loads((tmp_path / f"{name}.json").read_text())]
        assert True in verdicts and False not in verdicts
