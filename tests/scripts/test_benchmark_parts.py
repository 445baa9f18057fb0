"""The parts of `scripts/benchmark` that the quick mode leaves out, or cannot check exactly."""

import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

sys.path.insert(0, str(Path(__file__).parents[2] / "scripts"))

from benchmarks import bench, cluster, main, samples, serial, spy

RUN = "<module> (<string>:1);run (smhdenoise/jobs/run.py:32)"
SPCA = f"{RUN};write_spca (smhdenoise/jobs/steps.py:53)"
FILTER = "filter_coefficients (/a (b)/smhdenoise/smhdenoise/pipeline/filter/stage.py:9)"
REPORT = f"{RUN};write_report (smhdenoise/jobs/steps.py:130)"
CALL = "call (smhdenoise/runtime/threads.py:27)"
BEAT = "Thread.run (threading.py:982);Claim._beat (smhdenoise/jobs/claim.py:89)"
EVERY = f"""\
 1
{RUN};<module> (smhdenoise/pipeline/harmonics/stage.py:3) 9
{SPCA};call (other/threads.py:4) 10
{SPCA};{CALL};dot (numpy/core.py:1) 30
{SPCA};{CALL};{CALL} 10
{RUN};{FILTER};{CALL} 35
{REPORT};{FILTER};{CALL} 5
{BEAT};Event.wait (threading.py:629) 90
_beat (smhdenoise/jobs/claim.py:89) 10
"""
LOCKED = f"""\
{SPCA} 7
{SPCA};{CALL} 4
{REPORT};{CALL} 8
{BEAT} 1
"""
RESULT = bench.Result(1.0, 1, 1, 1.0, 1.0, None, None)


def test_the_shares_of_a_made_up_profile():
    table = serial.shares(spy.Profile(EVERY, 3), spy.Profile(LOCKED, 2))
    columns = "share", "unmapped", "locked", "serial"
    assert {row["stage"]: [round(100 * row[k]) for k in columns] for row in table.rows} == {
        "start-up and other": [10, 10, 0, 10],
        "spca": [50, 10, 4, 14],
        "harmonics": [0, 0, 0, 0],
        "filter": [35, 0, 0, 0],
        "reconstruct": [0, 0, 0, 0],
        "report": [5, 0, 5, 5],
        "total": [100, 20, 9, 29],
    }
    assert "a speed-up of 3.2 on 32 cores" in table.note
    assert "kept 100 samples and dropped 3" in table.note and "19 and dropped 2" in table.note


@pytest.mark.parametrize(("name", "file"), [*samples.STAGES, samples.MAPPED, samples.HEARTBEAT])
def test_the_frames_that_are_looked_for_exist(name, file):
    assert f"def {name}(" in (Path(__file__).parents[2] / file).read_text(encoding="utf-8")


@pytest.fixture
def runs(monkeypatch):
    """The cases that are asked for. None is run."""
    asked = []
    monkeypatch.setattr(
        bench.Bench, "run_afresh", lambda _, case, *flags, **__: asked.append(case) or RESULT
    )
    return asked


@pytest.fixture
def invoke(tmp_path):
    return lambda line: CliRunner().invoke(main.main, ["-o", str(tmp_path), *line.split()])


def test_without_py_spy_it_is_named(invoke, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    result = invoke("--quick --only serial")
    assert result.exit_code == 1 and "pip install py-spy" in result.stderr


def test_without_namespaces_their_row_is_left_out(runs, invoke, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delitem(cluster.CLUSTERS, "two workers")  # it takes seconds to start
    result = invoke("--quick --only dask")
    assert result.exit_code == 0 and len(runs) == 1
    assert "is left out" in result.stdout and "iproute2" in result.stdout
