"""A scheduler and two workers that share the file system, and reach each other only by a bridge."""

import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

#: Prints the client's network namespace, and each worker's with the tasks that it has finished.
CENSUS = """
import json, os, sys
from distributed import Client

def namespace():
    return os.readlink("/proc/self/ns/net")

def census(dask_worker):
    return namespace(), dask_worker.state.executed_count

with Client(sys.argv[1]) as client:
    print(json.dumps([namespace(), dict(client.run(census).values())]))
"""


@pytest.fixture
def namespaces(monkeypatch):
    """That module of the benchmarks, where it can make a network."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    module = import_module("benchmarks.namespaces")
    try:
        with module.network(2):
            return module
    except module.Unavailable as error:
        pytest.skip(error.message)


def output_of(*command):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def test_a_run_across_namespaces_has_the_same_bits(
    namespaces, tiny_star, tiny_flags, tiny_run, tmp_path
):
    with import_module("benchmarks.workers").in_namespaces(tmp_path) as cluster:
        python = *cluster.prefix, sys.executable
        flags = "-o", tmp_path / "out", "--scheduler", cluster.address, *tiny_flags
        output_of(*python, "-m", "smhdenoise", "run", tiny_star, *flags)
        client, tasks = json.loads(output_of(*python, "-c", CENSUS, cluster.address))
    local, remote = (folder / "denoised.mrcs" for folder in (tiny_run, tmp_path / "out"))
    assert remote.read_bytes() == local.read_bytes()
    assert len(tasks) == 2 and min(tasks.values()) > 0
    assert len({str(Path("/proc/self/ns/net").readlink()), client, *tasks}) == 4


def test_an_error_leaves_no_namespace(namespaces):
    with pytest.raises(KeyboardInterrupt), namespaces.network(3) as hosts:
        names = {host.prefix[-1] for host in hosts}
        assert names <= set(output_of("ip", "netns", "list").split())
        raise KeyboardInterrupt
    assert not names & set(output_of("ip", "netns", "list").split())
