"""A Dask scheduler and two workers of one thread, on the loopback address or in namespaces."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import click

from benchmarks.namespaces import Host, network
from benchmarks.process import running

DRIVER = Path(__file__).resolve().with_name("cluster_driver.py")
LOOPBACK = Host("127.0.0.1")


@dataclass(frozen=True)
class Cluster:
    """Only a command with `prefix` before it can reach the scheduler at `address`."""

    address: str
    prefix: tuple[str, ...]


@contextmanager
def on_loopback(directory: Path) -> Iterator[Cluster]:
    """`directory` gets Dask's log and its temporary files."""
    with _cluster([LOOPBACK] * 3, directory) as cluster:
        yield cluster


@contextmanager
def in_namespaces(directory: Path) -> Iterator[Cluster]:
    """Each of the three in a network namespace of its own. May raise `Unavailable`."""
    with network(3) as hosts, _cluster(hosts, directory) as cluster:
        yield cluster


@contextmanager
def _cluster(hosts: Sequence[Host], directory: Path) -> Iterator[Cluster]:
    """The scheduler on the first host, and a worker on each of the others."""
    log = directory / "dask.log"
    with log.open("w") as errors, ExitStack() as exits:

        def start(host: Host, *scheduler: str) -> subprocess.Popen[str]:
            command = [*host.prefix, sys.executable, DRIVER, host.address, *scheduler]
            return exits.enter_context(running(command, directory, errors))

        def address_of(node: subprocess.Popen[str]) -> str:
            assert node.stdout is not None
            if not (address := node.stdout.readline().strip()):
                raise click.ClickException(f"Dask did not start:\n{log.read_text()[-2000:]}")
            return address

        address = address_of(start(hosts[0]))
        for worker in [start(host, address) for host in hosts[1:]]:
            address_of(worker)
        yield Cluster(address, hosts[0].prefix)
