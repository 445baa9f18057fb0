"""One SLURM cluster for the tests of this folder."""

import os

import pytest
from slurm import one_node


@pytest.fixture(scope="module")
def started_cluster():
    if reason := one_node.obstacle():
        (pytest.fail if os.environ.get("SMHDENOISE_REQUIRE_SLURM") else pytest.skip)(reason)
    with one_node.running() as cluster:
        yield cluster


@pytest.fixture
def slurm(started_cluster):
    """The cluster, with an empty queue."""
    yield started_cluster
    started_cluster.clear()
