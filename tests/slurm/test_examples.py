"""The example scripts, as they are, and the defaults of a job, under the real SLURM."""

import json
import re
import shutil
import sys
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from distributed import Client

from smhdenoise.formats.inputs.particles import open_particles

SCRIPTS = Path(__file__).parents[2] / "scripts"
DASK_JOB = ["--cpus-per-task=8", "--mem=32G", "--time=08:00:00", SCRIPTS / "slurm-dask.py"]

#: As sitecustomize.py, it holds a run just before the second stage's file gets its name.
HOLD = """
import pathlib, sys, time

def hold(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("harmonics.h5"):
        pathlib.Path(__file__).with_name("held").touch()
        time.sleep(600)

sys.addaudithook(hold)
"""


@pytest.fixture
def project(tiny_star, tmp_path):
    """Where jobs are submitted. Its names need quoting."""
    return shutil.copytree(tiny_star.parent, tmp_path / "my project/my picks").parent


@pytest.fixture
def arguments(tiny_flags):
    return ["my picks/particles.star", "-o", "my out", *tiny_flags]


@pytest.fixture
def submit_and_hold(slurm, project, tmp_path):
    """Submits a job, and returns it once it stands still in mid-run."""

    def submit(*command):
        (tmp_path / "sitecustomize.py").write_text(HOLD)
        job = slurm.submit(*command, cwd=project, PYTHONPATH=str(tmp_path))
        held = tmp_path / "held"
        slurm.wait_for(lambda: held.exists() or job not in slurm.queue(), "the second stage")
        assert held.exists(), slurm.finish(job)
        return job

    return submit


def assert_same_stack(*directories):
    np.testing.assert_array_equal(*(mrcfile.read(each / "denoised.mrcs") for each in directories))


def cancel_and_resume(slurm, job, command, project):
    slurm.run("scancel", job)
    assert "Stopped by SIGTERM" in slurm.finish(job, "CANCELLED")
    assert [path.name for path in (project / "my out").iterdir()] == ["spca.h5"]
    assert set(slurm.queue().values()) <= {"COMPLETING"}
    log = slurm.finish(slurm.submit(*command, cwd=project))
    assert re.findall(r"(\w+): already done", log) == ["spca"]
    assert "Traceback" not in log
    assert set(slurm.queue().values()) <= {"COMPLETING"}


def test_the_test_cluster_listens_only_on_the_loopback_address(slurm):
    assert [ip[:4] for ip, _ in slurm.listening(slurm.processes())] == ["127.", "127."]


def test_one_job_is_cancelled_and_resumes(slurm, submit_and_hold, project, arguments, tiny_run):
    command = [SCRIPTS / "slurm-one-node.sh", *arguments]
    cancel_and_resume(slurm, submit_and_hold(*command), command, project)
    assert_same_stack(project / "my out", tiny_run)


def test_a_job_for_each_stage(slurm, project, tiny_run):
    out = project / "my 5%j out"  # sbatch expands %j in the name of a log
    shutil.copy(tiny_run / "config.yaml", project / "my settings.yaml")
    command = [SCRIPTS / "slurm-stages.sh", "my picks/particles.star", out.name, "my settings.yaml"]
    jobs = dict(re.findall(r"(\w+): job (\d+)", slurm.run(*command, cwd=project)))
    assert list(jobs) == ["spca", "harmonics", "filter", "reconstruct", "report"]
    for job in jobs.values():
        slurm.finish(job)
    assert_same_stack(out, tiny_run)
    assert {path.stem for path in out.glob("*.log")} == set(jobs)
    assert "</html>" in (out / "report.html").read_text("utf-8")


def test_a_failed_stage_takes_the_later_ones_out_of_the_queue(slurm, project):
    submitted = slurm.run(SCRIPTS / "slurm-stages.sh", "absent.star", "out", cwd=project)
    first, *later = re.findall(r"job (\d+)", submitted)
    assert "absent.star" in slurm.finish(first, "FAILED")
    assert [slurm.finish(job, "CANCELLED") for job in later] == [""] * 4


def test_dask_opens_only_its_own_ports_and_resumes(
    slurm, submit_and_hold, project, arguments, tiny_run
):
    daemons = slurm.listening(slurm.processes())
    job = submit_and_hold(*DASK_JOB, *arguments)
    [run] = [each.cmdline() for each in slurm.processes() if "--scheduler" in each.cmdline()]
    with Client(run[-1], set_as_default=False, timeout=60) as client:
        client.wait_for_workers(2, timeout=180)  # all that the node has room for
        needed = {run[-1], *client.nthreads()}
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    opened = slurm.listening(slurm.processes()) - daemons
    assert {f"tcp://{ip}:{port}" for ip, port in opened} == needed
    assert all(ip.startswith("127.") for ip, _ in opened)
    assert "PENDING" in slurm.queue().values()

    cancel_and_resume(slurm, job, [*DASK_JOB, *arguments], project)
    assert_same_stack(project / "my out", tiny_run)


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [("QUEUE", "absent", "SLURM refused"), ("PYTHON", "/bin/false", "No worker joined")],
)
def test_dask_does_not_wait_for_workers_that_cannot_come(
    slurm, project, arguments, setting, value, message
):
    variables = {f"DASK_JOBQUEUE__SLURM__{setting}": value}
    job = slurm.submit("--mem=100M", DASK_JOB[-1], *arguments, cwd=project, **variables)
    assert message in slurm.finish(job, "FAILED").splitlines()[-1]


def test_defaults_follow_the_allocation(slurm, tmp_path):
    allocations = {
        "--mem=300M": 300,
        "--mem-per-cpu=200M": 200,
        "--gpus=1 --mem-per-gpu=1G": 1024,
        "--gres=gpu:2 --mem-per-gpu=250M": 500,
    }
    script = tmp_path / "defaults.py"
    script.write_text(
        f"#!{sys.executable}\n"
        "from smhdenoise.runtime.resources import default_jobs, default_memory\n"
        "print(default_jobs(), default_memory())\n"
    )
    jobs = [slurm.submit(*flags.split(), script, cwd=tmp_path) for flags in allocations]
    expected = [f"1 {int(0.8 * mebibytes * 2**20)}\n" for mebibytes in allocations.values()]
    assert [slurm.finish(job) for job in jobs] == expected


def test_the_parts_of_a_job_array_join_into_one_star_file(slurm, project, tiny_run, cli):
    out, picks = project / "my 5%j parts", "my picks/particles.star"
    command = [SCRIPTS / "slurm-array.sh", tiny_run / "model.h5", picks, out.name, 5, "--invert"]
    jobs = dict(re.findall(r"(\w+): job (\d+)", slurm.run(*command, cwd=project)))
    slurm.finish(jobs["join"])
    assert "Joined 200 particles from 5 files" in (out / "join.log").read_text()
    assert len(list(out.glob("part000?.log"))) == 3  # the highest index that this cluster allows
    assert json.loads((out / "part0005/summary.json").read_text())["inputs"] == [
        f"{out}/input.star"
    ]
    cli("apply", tiny_run / "model.h5", project / picks, "-o", project / "whole", "--invert")
    whole = mrcfile.read(project / "whole/denoised.mrcs")
    joined = open_particles([out / "denoised.star"]).images.read()
    # A part has a few of the images to tell its noise and its grey scale from.
    assert ((joined - whole) ** 2).sum() < 0.002 * (whole**2).sum()
