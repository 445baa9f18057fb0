"""A private network between Linux network namespaces, with no link to the machine's own."""

import secrets
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import click

SUBNET = "10.77.0"


class Unavailable(click.ClickException):
    """The network cannot be made here. The message says why."""


@dataclass(frozen=True)
class Host:
    """A command runs at `address` if `prefix` is put before it."""

    address: str
    prefix: tuple[str, ...] = ()


@contextmanager
def network(count: int) -> Iterator[list[Host]]:
    """So many namespaces, each joined by a veth pair to a bridge that the first one holds."""
    if shutil.which("ip") is None:
        raise Unavailable("network namespaces need Linux and the program `ip` of iproute2")
    token = secrets.token_hex(4)
    names = [f"smhdenoise-{token}-{k}" for k in range(count)]
    hosts = [
        Host(f"{SUBNET}.{k}", ("ip", "netns", "exec", name)) for k, name in enumerate(names, 1)
    ]
    with ExitStack() as exits:
        for k, (name, host) in enumerate(zip(names, hosts, strict=True)):
            _ip(f"netns add {name}")
            exits.callback(_ip, f"netns delete {name}")  # Its links go with it.
            if k == 0:
                _ip(f"-n {name} link add name net type bridge")
            else:
                _ip(f"-n {names[0]} link add name port{k} type veth peer name net netns {name}")
                _ip(f"-n {names[0]} link set dev port{k} master net up")
            _ip(f"-n {name} address add {host.address}/24 dev net")
            _ip(f"-n {name} link set dev net up")
            _ip(f"-n {name} link set dev lo up")
            _ip(f"netns exec {name} true")  # Some containers refuse only this.
        yield hosts


def _ip(arguments: str) -> None:
    done = subprocess.run(["ip", *arguments.split()], capture_output=True, text=True)
    if done.returncode:
        reason = " ".join(done.stderr.split()).rstrip(".")
        raise Unavailable(f"network namespaces need root, and `ip {arguments}` failed: {reason}")
