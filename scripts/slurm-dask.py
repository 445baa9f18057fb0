#!/usr/bin/env python3
"""A run on Dask workers that are SLURM jobs. It needs the package dask-jobqueue.

    sbatch --cpus-per-task=8 --mem=32G --time=08:00:00 scripts/slurm-dask.py particles.star -o out

The arguments are those of `smhdenoise run`. This job holds the scheduler and the main process.
Whoever can reach a Dask scheduler can run code as you, so keep it on a trusted network.
"""

import subprocess
import sys

from dask_jobqueue import SLURMCluster

WORKER_JOBS = 4
#: Add what your site needs, such as `queue`, `account` or the `interface` of its private network.
WORKER_JOB = {"cores": 16, "processes": 4, "memory": "32GB", "walltime": "08:00:00"}


def main() -> int:
    with SLURMCluster(**WORKER_JOB, scheduler_options={"dashboard": False}) as cluster:
        cluster.scale(jobs=WORKER_JOBS)
        cluster.wait_for_workers(1)  # the others are put to work as they arrive
        command = [sys.executable, "-m", "smhdenoise", "run", *sys.argv[1:]]
        return subprocess.call([*command, "--scheduler", cluster.scheduler_address])


if __name__ == "__main__":
    sys.exit(main())
