"""`scripts/benchmark` in the quick mode. Times are only checked to be there."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = [sys.executable, Path(__file__).parents[2] / "scripts" / "benchmark", "--quick", "-j1"]
#: Without `real`, those that have a test of their own, and `dask`, whose workers are slow to start.
NAMES = ["quality", "scaling", "search", "threads", "large", "memory", "million", "projection"]


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    directory = tmp_path_factory.mktemp("benchmark")
    subprocess.run([*SCRIPT, "-o", directory, *(f"--only={name}" for name in NAMES)], check=True)
    return directory


def rows(output, name):
    return json.loads((output / f"{name}.json").read_text())["rows"]


def test_the_tables_are_all_that_is_left(output):
    expected = {f"{name}.{suffix}" for name in NAMES for suffix in ("json", "md")}
    assert {path.name for path in output.iterdir()} == expected
    for name in NAMES:
        lines = (output / f"{name}.md").read_text(encoding="utf-8").splitlines()
        widths = [line.count("|") for line in lines if line.startswith("|")]
        assert len(widths) == len(rows(output, name)) + 2 and len(set(widths)) == 1


def test_the_default_denoises_and_draws_less_into_empty_picks_than_wiener(output):
    default, _, wiener = rows(output, "quality")[:3]
    assert default["snr_db"] > 8
    assert abs(default["estimated_snr_db"] - default["snr_db"]) < 3
    assert default["phantom"] < wiener["phantom"]
    assert default["seconds"] > 0 and 0.02 < default["memory_gb"] < 1


def test_more_images_help_and_the_searches_agree(output):
    assert rows(output, "scaling")[-1]["gain_db"] > 0
    assert abs(rows(output, "search")[-1]["gain_db"]) < 0.3


def test_the_projection_continues_the_measured_line(output):
    low, high = rows(output, "million")
    slope = (high["disk_gb"] - low["disk_gb"]) / (high["n"] - low["n"])
    projected = rows(output, "projection")[:2]
    assert [row["n"] for row in projected] == [10**6, 10**7]
    for row in projected:
        assert row["disk_gb"] == pytest.approx(low["disk_gb"] + slope * (row["n"] - low["n"]))


def test_only_the_first_run_compiles(tmp_path):
    subprocess.run([*SCRIPT, "-o", tmp_path, "--only=first"], check=True)
    first, second = rows(tmp_path, "first")
    assert first["compiled"] > 0 and second["compiled"] == 0
    assert first["extra_seconds"] == first["seconds"] - second["seconds"]


@pytest.mark.skipif(not shutil.which("py-spy"), reason="needs py-spy")
@pytest.mark.skipif(os.geteuid() != 0, reason="py-spy may need root to attach")
def test_both_recorders_see_the_run(tmp_path):
    subprocess.run([*SCRIPT, "-o", tmp_path, "--only=serial"], check=True)
    total = rows(tmp_path, "serial")[-1]
    assert 0 < total["unmapped"] < total["share"] == 1
    every, locked = ((tmp_path / f"serial-{name}.txt").read_text() for name in ("all", "gil"))
    assert "write_spca (" in every and "smhdenoise/" in locked


def test_a_missing_interpreter_is_refused_before_any_run(tmp_path):
    command = [*SCRIPT, "-o", tmp_path, "--aspire", tmp_path / "python"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2 and "is not a program" in result.stderr
    assert not any(tmp_path.iterdir())


def test_each_estimator_is_really_left_out(tmp_path):
    subprocess.run([*SCRIPT, "-o", tmp_path, "--only=estimators"], check=True)
    (row,) = rows(tmp_path, "estimators")
    assert row["snr_db"] > row["wiener_alone_db"]
    assert row["snr_db"] not in {row[f"without_{k}_db"] for k in ("graph", "landmarks", "wiener")}
