import errno
import fcntl
import signal
import socket
import subprocess
import sys

import pytest

from smhdenoise.errors import InputError
from smhdenoise.jobs import claim
from smhdenoise.jobs.atomic import Outputs

KILLED_AT_RENAME = """
import os, pathlib, signal, sys
from smhdenoise.jobs.atomic import Outputs

renames, replace = int(sys.argv[2]), os.replace
def replace_or_die(*paths):
    global renames
    if renames:
        replace(*paths)
        renames -= 1
    if not renames:
        os.kill(os.getpid(), signal.SIGKILL)
os.replace = replace_or_die

with Outputs(pathlib.Path(sys.argv[1]), ["a", "b"]) as out, out.writing("a", "b") as paths:
    out.temporary("folder").mkdir()
    for path in paths:
        path.write_text("new")
"""


def listing(directory):
    return {path.name: path.read_text() for path in directory.iterdir()}


def kill_at_rename(directory, renames):
    command = [sys.executable, "-c", KILLED_AT_RENAME, directory, str(renames)]
    assert subprocess.run(command).returncode == -signal.SIGKILL


@pytest.fixture(params=["locks", "no locks", "locks local to another node"])
def file_system(request, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(claim, "HEARTBEAT_SECONDS", 0.02)
    if request.param == "no locks":
        monkeypatch.setattr(fcntl, "flock", no_locks)
    elif request.param != "locks":
        nodes = (f"node{number}" for number in range(1000))
        monkeypatch.setattr(fcntl, "flock", lambda *_: None)
        monkeypatch.setattr(socket, "gethostname", lambda: next(nodes))


def test_files_appear_at_the_end_of_the_block(tmp_path):
    (tmp_path / "old").write_text("old")
    with (
        Outputs(tmp_path, ["a", "b", "old"]) as out,
        out.writing("a", "b", retire=["old"]) as paths,
    ):
        for path in paths:
            path.write_text("new")
        assert out.existing() == ["old"]
    assert listing(tmp_path) == {"a": "new", "b": "new"}


def test_a_failure_keeps_the_old_file_and_leaves_nothing_new(tmp_path):
    (tmp_path / "a").write_text("old")
    for directory in (tmp_path, tmp_path / "made/for/nothing"):
        with pytest.raises(KeyboardInterrupt), Outputs(directory, ["a"]) as out:  # noqa: SIM117
            with out.writing("a") as [path]:
                path.write_text("half")
                raise KeyboardInterrupt
    assert listing(tmp_path) == {"a": "old"}


@pytest.mark.parametrize("renames", [0, 1, 2])
def test_after_sigkill_a_set_is_whole_or_gone(tmp_path, renames):
    (tmp_path / "b").write_text("old")
    kill_at_rename(tmp_path, renames)
    with Outputs(tmp_path, ["a", "b"]):
        pass
    assert listing(tmp_path) == ({"a": "new", "b": "new"} if renames == 2 else {})


def test_a_file_put_there_after_the_kill_is_not_taken_back(tmp_path):
    kill_at_rename(tmp_path, 1)
    (tmp_path / "a").write_text("the user's")
    with Outputs(tmp_path, ["a", "b"]):
        pass
    assert listing(tmp_path) == {"a": "the user's"}


def test_a_dead_claim_is_cleared(tmp_path, file_system, monkeypatch):
    monkeypatch.setattr(claim, "SILENCE_SECONDS", 0.1)
    kill_at_rename(tmp_path, 0)
    with Outputs(tmp_path, ["a"]):
        pass
    assert listing(tmp_path) == {}


def test_a_live_claim_keeps_others_from_its_names_only(tmp_path, file_system):
    with Outputs(tmp_path, ["a", "b"]) as first, first.writing("a") as [path]:
        path.write_text("first")
        with pytest.raises(InputError, match=r"another smhdenoise \(process \d+"):
            Outputs(tmp_path, ["b"]).__enter__()
        with Outputs(tmp_path, ["c"]) as second, second.writing("c") as [other]:
            other.write_text("second")
    assert listing(tmp_path) == {"a": "first", "c": "second"}


def test_a_process_that_lost_its_claim_publishes_nothing(tmp_path):
    with pytest.raises(InputError, match="taken over"), Outputs(tmp_path, ["a"]) as out:  # noqa: SIM117
        with out.writing("a") as [path]:
            path.write_text("late")
            next(tmp_path.glob("*.lock")).unlink()
    assert listing(tmp_path) == {}


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_an_input_is_known_under_another_name(tmp_path, link):
    (tmp_path / "a").write_text("raw")
    getattr(tmp_path / "input", link)(tmp_path / "a")
    with Outputs(tmp_path, ["a"]) as out, pytest.raises(InputError, match="never replaced"):
        out.protect([tmp_path / "absent", tmp_path / "input"])


def test_outputs_that_cannot_be_files(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    with pytest.raises(InputError, match="not a directory"):
        Outputs(tmp_path / "file/below", ["a"]).__enter__()
    with pytest.raises(InputError, match="not a file"):
        Outputs(tmp_path, ["folder"]).__enter__()
