"""`run`, and the stages one by one."""

import json
import os
import shutil
import sys
from types import SimpleNamespace

import h5py
import mrcfile
import numpy as np
import pytest
import starfile

from smhdenoise.errors import InputError
from smhdenoise.jobs import fingerprint, steps
from smhdenoise.settings import OPTIONS, STAGES
from smhdenoise.settings.config import read_config

STAGE_FILES = {"spca.h5", "harmonics.h5", "filtered.h5"}
RESULTS = {"denoised.mrcs", "denoised.star", "model.h5", "config.yaml", "summary.json"}


def state(directory):
    return {path.name: path.stat().st_mtime_ns for path in directory.iterdir()}


def pixels(directory):
    return mrcfile.read(directory / "denoised.mrcs")


@pytest.fixture
def out(cli, tiny_run, tiny_star, tiny_flags, tmp_path):
    """A finished run that a test may change."""
    shutil.copytree(tiny_run, tmp_path / "out")
    cli("run", tiny_star, "-o", tmp_path / "out", *tiny_flags)
    return tmp_path / "out"


@pytest.fixture
def rerun(cli, tiny_star, tiny_flags, out):
    """Runs again in `out`. Returns the messages, and the names of the files that changed."""

    def rerun(*flags, status=0):
        before = state(out)
        result = cli("run", tiny_star, "-o", out, *tiny_flags, *flags, status=status)
        return result.stderr, {name for name, _ in before.items() ^ state(out).items()}

    return rerun


def test_what_a_run_leaves(cli, tiny_run, tiny_star):
    assert set(state(tiny_run)) == STAGE_FILES | RESULTS
    assert mrcfile.validate(str(tiny_run / "denoised.mrcs"))
    assert len(starfile.read(tiny_run / "denoised.star")["particles"]) == 200
    assert read_config(tiny_run / "config.yaml").keys() == OPTIONS.keys()
    summary = json.loads((tiny_run / "summary.json").read_text())
    assert (summary["n"], summary["box"], list(summary["seconds"])) == (200, 24, [*STAGES, "total"])
    assert summary["estimated"] and summary["peak_memory_bytes"] > 10**7
    noisy, denoised = (
        json.loads(cli("score", tiny_star.with_name("clean.mrcs"), stack).stdout)["snr_db"]
        for stack in (tiny_star.with_suffix(".mrcs"), tiny_run / "denoised.mrcs")
    )
    assert denoised > noisy + 3


def test_stages_one_by_one_equal_the_run_and_so_does_its_config(cli, tiny_star, tmp_path):
    first, second = ["--seed", 5, "--landmarks", 0], ["--cutoff", 0.7, "--tune", "likelihood"]
    third = ["--method", "truncate"]
    run, alone, again = (tmp_path / name for name in ("run", "alone", "again"))
    result = cli("run", tiny_star, "-o", run, *first, *second, *third, "--no-report", "-j", 1)
    assert result.stdout == f"{run / 'denoised.mrcs'}\n"

    cli("spca", tiny_star, "-o", alone / "a.h5", *first)
    cli("harmonics", alone / "a.h5", "-o", alone / "b.h5", *second)
    (alone / "a.h5").unlink()
    cli("filter", alone / "b.h5", "-o", alone / "c.h5", *third)
    (alone / "b.h5").unlink()
    cli("reconstruct", alone / "c.h5", "-o", alone / "denoised.mrcs")
    cli("run", tiny_star, "-o", again, "--config", run / "config.yaml", "-j", 3)

    np.testing.assert_array_equal(pixels(alone), pixels(run))
    np.testing.assert_array_equal(pixels(again), pixels(run))
    table = (alone / "denoised.star").read_text()
    assert table.replace(str(alone), str(run)) == (run / "denoised.star").read_text()
    facts = json.loads(cli("info", alone / "c.h5", "--json").stdout)
    assert facts["stage"] == "filter" and str(tiny_star) in facts["inputs"]
    assert facts["settings"]["filter"] == {
        "cutoff": 0.7, "tune": "likelihood", "method": "truncate", "seed": 5,
        "volume": None, "modes": None, "manifold": True, "focus": None, "symmetry": None,
    }  # fmt: skip


def test_the_same_command_changes_nothing(rerun, out):
    for flags in [], ["--overwrite", "-j", 1], ["--config", out / "config.yaml"]:
        messages, changed = rerun(*flags)
        assert changed == set() and messages.count("already done") == 4


def test_a_changed_setting_is_named_and_affects_later_stages_only(rerun, out):
    messages, changed = rerun("--method", "wiener", status=1)
    assert "method adaptive, not wiener" in messages and "--overwrite" in messages and not changed
    assert rerun("--method", "wiener", "--overwrite")[1] == {"filtered.h5"} | RESULTS
    assert read_config(out / "config.yaml")["overwrite"] is False
    before = pixels(out)
    assert "invert false, not true" in rerun("--method", "wiener", "--invert", status=1)[0]
    assert rerun("--method", "wiener", "--invert", "--float16", "--overwrite")[1] == RESULTS
    assert pixels(out).dtype == np.float16
    np.testing.assert_allclose(pixels(out), -before, atol=0.01)


@pytest.mark.parametrize("keep_time", [False, True])
def test_changed_input_is_noticed(cli, tiny_star, tiny_flags, tmp_path, keep_time):
    stack = shutil.copy(tiny_star.with_suffix(".mrcs"), tmp_path / "input.mrcs")
    command = ["run", stack, "-o", tmp_path / "out", *tiny_flags, "--method", "wiener"]
    cli(*command)
    times = stack.stat()
    with mrcfile.mmap(stack, "r+") as file:
        file.data[slice(None) if keep_time else 30] *= -1
    os.utime(stack, ns=(times.st_atime_ns, times.st_mtime_ns + (0 if keep_time else 10**9)))
    assert "files that have changed" in cli(*command, status=1).stderr


def test_large_inputs_are_known_by_size_and_time_but_not_by_place(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "WHOLE_BYTES", 0)
    (tmp_path / "a").mkdir()
    (tmp_path / "a/x.mrcs").write_bytes(bytes(10**5))
    before = fingerprint.of_inputs([tmp_path / "a/x.mrcs"])
    moved = (tmp_path / "a").rename(tmp_path / "b") / "x.mrcs"
    seconds = moved.stat().st_mtime_ns // 10**9
    os.utime(moved, (seconds, seconds))
    assert fingerprint.of_inputs([moved]) == before
    os.utime(moved, (seconds, seconds + 1))
    assert fingerprint.of_inputs([moved]) != before
    moved.write_bytes(b"1" * 10**5)
    os.utime(moved, (seconds, seconds))
    assert fingerprint.of_inputs([moved]) != before


def test_missing_files_are_made_again(rerun, out, tiny_run):
    for name in ("harmonics.h5", "denoised.star"):
        (out / name).unlink()
    assert rerun()[1] == {"harmonics.h5"} | RESULTS
    np.testing.assert_array_equal(pixels(out), pixels(tiny_run))


def test_a_moved_directory_gets_a_new_star_file(cli, tiny_star, tiny_flags, out):
    moved = out.rename(out.with_name("moved"))
    assert cli("run", tiny_star, "-o", moved, *tiny_flags).stderr.count("already done") == 3


@pytest.mark.parametrize(
    ("name", "message", "redone"),
    [
        ("harmonics.h5", "is damaged", {"harmonics.h5"}),
        ("denoised.star", "has changed", RESULTS),
        ("summary.json", "exists", RESULTS),
    ],
)
def test_a_changed_output_is_neither_trusted_nor_lost(rerun, out, name, message, redone):
    (out / name).write_bytes((out / name).read_bytes()[:-20])
    messages, changed = rerun(status=1)
    assert message in messages and not changed
    assert rerun("--overwrite")[1] == redone


def test_old_results_stay_until_a_new_file_is_ready(rerun, out, monkeypatch):
    def fail(*_, **__):
        raise InputError("no luck")

    monkeypatch.setattr(steps, "filter_coefficients", fail)
    assert rerun("--method", "wiener", "--overwrite", status=1)[1] == set()
    rerun("--no-mirrors", "--overwrite", status=1)
    assert set(state(out)) == {"spca.h5", "harmonics.h5"}


def test_inputs_are_never_replaced(cli, rerun, out, tiny_star, tiny_run):
    before = state(out), state(tiny_star.parent)
    for command in (
        ["run", out / "denoised.star", "-o", out],
        ["run", out / "denoised.mrcs", "-o", out],
        ["filter", out / "harmonics.h5", "-o", out / "harmonics.h5"],
        ["reconstruct", tiny_run / "filtered.h5", "-o", tiny_star.with_suffix(".mrcs")],
        ["select", out / "denoised.star", "-o", out / "denoised.star"],
    ):
        assert "is an input" in cli(*command, "--overwrite", status=1).stderr
    flags = ["--config", out / "config.yaml", "--invert", "--overwrite"]
    assert "is an input" in rerun(*flags, status=1)[0]
    assert (state(out), state(tiny_star.parent)) == before


def test_a_stage_alone_checks_its_files_and_settings(cli, out):
    command = ["filter", out / "harmonics.h5", "-o", out / "filtered.h5"]
    assert "--overwrite" in cli(*command, status=1).stderr
    (out / "my.yaml").write_text("mirrors: no\nlandmarks: 0\nmethod: spca\nseed: 8")
    result = cli(*command, "--overwrite", "--config", out / "my.yaml", "--method", "wiener")
    assert "other values of mirrors, and those stand" in result.stderr
    with h5py.File(out / "filtered.h5") as file:
        settings = json.loads(file.attrs["settings"])
    assert settings["harmonics"]["mirrors"] and settings["harmonics"]["seed"] == 0
    assert (settings["filter"]["method"], settings["filter"]["seed"]) == ("wiener", 8)
    wrong = cli("reconstruct", out / "spca.h5", "-o", out / "x.mrcs", status=1)
    assert "continues from filter" in wrong.stderr
    assert ".mrcs" in cli("reconstruct", out / "filtered.h5", "-o", out / "x.star", status=1).stderr


def test_the_report_follows_the_results(cli, rerun, out, monkeypatch):
    page = SimpleNamespace(render=lambda source: f"Å {source.attrs['settings']}")
    monkeypatch.setitem(sys.modules, "smhdenoise.report.page", page)
    assert rerun("--report")[1] == {"report.html", "summary.json"}
    assert "report" in json.loads((out / "summary.json").read_text())["seconds"]
    assert rerun("--report")[1] == set()
    cli("report", out / "filtered.h5", "-o", out / "alone.html")
    assert (out / "alone.html").read_bytes() == (out / "report.html").read_bytes()
    rerun("--method", "wiener", "--overwrite")
    assert not (out / "report.html").exists()


def test_select(cli, out, tiny_star):
    kept = out / "kept.star"
    result = cli("select", out / "denoised.star", "-o", kept, "--min-score", 0)
    assert "Kept 200 of 200" in result.stderr
    assert starfile.read(kept)["particles"]["rlnImageName"][0].endswith("particles.mrcs")
    cli("select", out / "denoised.star", "-o", kept, "--images", "denoised", "--overwrite")
    assert starfile.read(kept)["particles"]["rlnImageName"][0].endswith("denoised.mrcs")


def test_refusals_come_first_and_leave_nothing(cli, tiny_star, tmp_path, monkeypatch):
    command = ["run", tiny_star, "-o", tmp_path / "a/b"]
    assert "spca:" not in cli(*command, "--subset", "1", status=1).stderr
    assert "does not exist" in cli("run", "absent.star", "-o", tmp_path / "a", status=1).stderr
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=1000))
    assert "disk space" in cli(*command, status=1).stderr
    assert state(tmp_path) == {}
