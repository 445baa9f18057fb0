"""A scheduler and two worker processes. Prints the address, and stops when its input closes."""

import sys
from pathlib import Path

from distributed import LocalCluster

HOST = "127.0.0.1"


def main() -> None:
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host=HOST,
        dashboard_address=f"{HOST}:0",
        worker_dashboard_address=f"{HOST}:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(Path.cwd()),
    ) as cluster:
        cluster.wait_for_workers(2, timeout=60)
        print(cluster.scheduler_address, flush=True)
        sys.stdin.read()


if __name__ == "__main__":
    main()
