#!/usr/bin/env python3
"""A run on Dask workers that are SLURM jobs. It needs `pip install '.[cluster]'`.

    sbatch --cpus-per-task=8 --mem=32G --time=08:00:00 scripts/slurm-dask.py particles.star -o out

The arguments are those of `smhdenoise run`. This job holds the scheduler and the main process, and
cancels the workers' jobs when it ends. The scheduler and each worker listen on one port of one
address. Whoever can reach them can run code as you, so keep them on a trusted network.
"""

import getpass
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from typing import Any

import dask
from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed.core import Status
from distributed.utils import get_ip

from smhdenoise.cli.process import STOP_SIGNALS

WORKER_JOBS = 16
#: Add what your site needs, such as `queue`, `account` or the `interface` of its private network.
#: Several processes in a job need `"nanny": True`, and each nanny listens on a port of its own.
WORKER_JOB = {"cores": 4, "processes": 1, "nanny": False, "memory": "8GB", "walltime": "08:00:00"}

#: Dask starts an HTTP server in every scheduler and worker, even without a dashboard. Each is put
#: on the loopback address, and this preload closes it as the process starts.
HTTP_ADDRESS = "127.0.0.1:0"
CLOSE_HTTP = "def dask_setup(server): server.http_server.stop()"
#: Prints the address from which a worker's node reaches a host. It sends nothing.
PRINT_ROUTE = (
    "import socket, sys; s = socket.socket(type=socket.SOCK_DGRAM); "
    "s.connect((sys.argv[1], 9)); print(s.getsockname()[0])"
)


class WorkerJob(SLURMJob):
    """A job that SLURM may refuse, as at a user's limit, without ending the run."""

    async def start(self) -> None:
        try:
            await super().start()
        except RuntimeError as error:
            print(str(error).partition("stderr:")[2].strip() or error, file=sys.stderr)

    async def close(self) -> None:
        await super().close()
        self.status = Status.closed  # Dask asserts this, and dask-jobqueue does not set it


def main() -> int:
    for number in STOP_SIGNALS:
        signal.signal(number, leave)
    with SLURMCluster(job_cls=WorkerJob, **cluster_options()) as cluster:
        cluster.scale(jobs=WORKER_JOBS)
        wait_for_a_worker(cluster)  # the others are put to work as they arrive
        command = [sys.executable, "-m", "smhdenoise", "run", *sys.argv[1:]]
        with subprocess.Popen([*command, "--scheduler", cluster.scheduler_address]) as run:
            try:
                return run.wait()
            finally:
                run.terminate()


def leave(number: int, _frame: object) -> None:
    """At `scancel` or the time limit, Python's default would leave the workers' jobs behind."""
    signal.signal(number, signal.SIG_IGN)
    sys.exit(128 + number)


def cluster_options() -> dict[str, Any]:
    scheduler = {"dashboard": False, "dashboard_address": HTTP_ADDRESS, "preload": [CLOSE_HTTP]}
    flags = ["--no-dashboard", "--dashboard-address", HTTP_ADDRESS]
    flags += ["--preload", shlex.quote(CLOSE_HTTP), *setting("worker_extra_args")]
    if not setting("interface"):  # without an address, Dask would listen on all
        scheduler["host"] = host = node_address()
        if not re.search("--(host|interface|listen-address)", str(flags)):
            route = shlex.join([setting("python") or sys.executable, "-c", PRINT_ROUTE, host])
            flags += ["--host", f'"$({route})"']
    return WORKER_JOB | {"scheduler_options": scheduler, "worker_extra_args": flags}


def setting(name: str) -> Any:
    return WORKER_JOB.get(name, dask.config.get(f"jobqueue.slurm.{name}"))


def node_address() -> str:
    """The address of this node's name, unless the other nodes could not reach that."""
    address = socket.gethostbyname(socket.gethostname())
    if address.startswith("127.") and len(set(ask("sinfo", "--Node", "--format=%N"))) > 1:
        return get_ip()  # that of the default route
    return address


def wait_for_a_worker(cluster: SLURMCluster) -> None:
    """Waits for as long as any worker's job is in the queue."""
    while not cluster.workers:  # filled once sbatch has answered for every job
        time.sleep(0.1)
    jobs = {job.job_id for job in list(cluster.workers.values())} - {None}
    if not jobs:
        sys.exit("SLURM refused the workers' jobs. Adapt WORKER_JOB in this script.")
    seconds = 2
    while True:
        with suppress(TimeoutError):
            cluster.wait_for_workers(1, timeout=seconds)
            return
        with suppress(subprocess.CalledProcessError):  # a busy controller may not answer
            if jobs.isdisjoint(ask("squeue", "--all", "--user", getpass.getuser(), "--format=%i")):
                sys.exit(f"No worker joined. See the logs of the jobs {', '.join(sorted(jobs))}.")
        seconds = min(2 * seconds, 60)


def ask(*command: str) -> list[str]:
    return subprocess.check_output([*command, "--noheader"], text=True).split()


if __name__ == "__main__":
    sys.exit(main())
