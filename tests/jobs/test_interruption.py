"""Real processes that are stopped, and the same command afterwards."""

import signal
import subprocess
import sys

import mrcfile
import numpy as np
import pytest

#: Runs a program. Just before the given rename, it does what the first argument says.
TRAP = """
import os, pkgutil, resource, signal, sys, time

action, renames, program = sys.argv[1], int(sys.argv[2]), sys.argv[3]
del sys.argv[1:4]
replace = os.replace

def trap(*paths):
    global renames
    renames -= 1
    if renames == 0:
        exec(action)
    replace(*paths)

os.replace = trap
for inherited in (signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):  # a shell may have them ignored
    signal.signal(inherited, signal.SIG_DFL)
pkgutil.resolve_name(program)()
"""


def trapped(action, rename, *arguments, program="smhdenoise.cli.main:main"):
    command = [sys.executable, "-c", TRAP, action, str(rename), program, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def names(directory):
    return {path.name for path in directory.iterdir()}


@pytest.fixture
def command(tiny_star, tiny_flags, tmp_path):
    return ["run", tiny_star, "-o", tmp_path, *tiny_flags]


@pytest.fixture
def finish(cli, command, tiny_run, tmp_path):
    """Runs the same command again, and returns how many stages it reused."""

    def finish():
        messages = cli(*command).stderr
        assert names(tmp_path) == names(tiny_run)
        stacks = (mrcfile.read(directory / "denoised.mrcs") for directory in (tmp_path, tiny_run))
        np.testing.assert_array_equal(*stacks)
        return messages.count("already done")

    return finish


@pytest.mark.parametrize(("rename", "reused"), [(1, 0), (3, 2), (5, 3), (7, 3)])
def test_sigkill(command, finish, rename, reused):
    result = trapped("os.kill(os.getpid(), signal.SIGKILL)", rename, *command)
    assert result.returncode == -signal.SIGKILL
    assert finish() == reused


@pytest.mark.parametrize(
    ("name", "rename", "left"),
    [("SIGINT", 2, {"spca.h5"}), ("SIGTERM", 6, {"spca.h5", "harmonics.h5", "filtered.h5"})],
)
def test_other_signals_leave_only_finished_files(command, finish, tmp_path, name, rename, left):
    result = trapped(f"os.kill(os.getpid(), signal.{name}); time.sleep(60)", rename, *command)
    assert result.returncode == -getattr(signal, name)
    assert f"Stopped by {name}" in result.stderr and "Traceback" not in result.stderr
    assert names(tmp_path) == left
    assert finish() == len(left)


@pytest.mark.parametrize(("rename", "size"), [(1, 20_000), (2, 2000), (3, 20_000)])
def test_no_room_to_write(command, finish, tmp_path, rename, size):
    result = trapped(f"resource.setrlimit(resource.RLIMIT_FSIZE, ({size},) * 2)", rename, *command)
    assert result.returncode == 1, result.stderr
    assert "room" in result.stderr.splitlines()[-1] and "Traceback" not in result.stderr
    assert len(names(tmp_path)) == rename
    assert finish() == rename


def test_a_second_run_on_the_directory_is_turned_away(command, tmp_path, tiny_run):
    second = (
        "import subprocess; subprocess.run([sys.executable, '-m', 'smhdenoise', *sys.argv[1:]])"
    )
    result = trapped(second, 2, *command, "--overwrite")
    assert result.returncode == 0 and "Error: " in result.stderr
    assert "another smhdenoise" in result.stderr
    assert names(tmp_path) == names(tiny_run)


def test_relion_can_abort_the_job(tiny_star, tiny_flags, tmp_path):
    request = f"open({str(tmp_path / 'RELION_JOB_ABORT_NOW')!r}, 'w').close(); time.sleep(60)"
    arguments = ["--o", tmp_path, "--in_parts", tiny_star, *tiny_flags]
    result = trapped(request, 2, *arguments, program="smhdenoise.cli.relion:command")
    assert result.returncode != 0
    assert names(tmp_path) == {"spca.h5", "RELION_JOB_EXIT_ABORTED"}


@pytest.mark.parametrize(
    "name", ["SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGALRM"]
)
def test_a_job_that_the_scheduler_ends_says_so_and_fails(tiny_star, tiny_flags, tmp_path, name):
    arguments = ["--o", tmp_path, "--in_parts", tiny_star, *tiny_flags]
    action = f"os.kill(os.getpid(), signal.{name}); time.sleep(60)"
    result = trapped(action, 1, *arguments, program="smhdenoise.cli.relion:command")
    assert result.returncode == -getattr(signal, name)
    assert f"Stopped by {name}" in result.stderr
    assert names(tmp_path) == {"RELION_JOB_EXIT_FAILURE"}
