"""One Dask process: `cluster_driver.py HOST` is a scheduler, and with its address added a worker.

It prints its own address once it is ready, and stops when its input closes.
"""

import asyncio
import sys
from pathlib import Path

import dask
from distributed import Scheduler, Worker


async def main(host: str, scheduler: str | None = None) -> None:
    dask.config.set(temporary_directory=str(Path.cwd()))
    ports = {"host": host, "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Worker(scheduler, nthreads=1, **ports) if scheduler else Scheduler(**ports) as node:
        print(node.address, flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
