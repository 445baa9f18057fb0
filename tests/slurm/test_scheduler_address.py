"""Where slurm-dask.py would listen on clusters that one node cannot show. Nothing is started."""

import runpy
import socket
import subprocess
from pathlib import Path

import dask
import distributed.utils
import pytest

SCRIPT = Path(__file__).parents[2] / "scripts/slurm-dask.py"


@pytest.mark.parametrize(
    ("own_name", "nodes", "host"),
    [("named", "a b", "named"), ("127.0.1.1", "a a", "127.0.1.1"), ("127.0.1.1", "a b", "routed")],
)
def test_the_other_nodes_can_reach_the_scheduler(monkeypatch, own_name, nodes, host):
    monkeypatch.setattr(socket, "gethostbyname", lambda _: own_name)
    monkeypatch.setattr(subprocess, "check_output", lambda *_, **__: nodes)
    monkeypatch.setattr(distributed.utils, "get_ip", lambda: "routed")
    assert runpy.run_path(SCRIPT)["cluster_options"]()["scheduler_options"]["host"] == host


def test_a_sites_own_settings_are_kept():
    site = {
        "jobqueue.slurm.interface": "ib0",
        "jobqueue.slurm.worker-extra-args": ["--lifetime=1h"],
    }
    cluster_options = runpy.run_path(SCRIPT)["cluster_options"]
    with dask.config.set(site):
        options = cluster_options()
    assert "host" not in options["scheduler_options"]
    assert "--host" not in options["worker_extra_args"]
    assert "--lifetime=1h" in options["worker_extra_args"]
