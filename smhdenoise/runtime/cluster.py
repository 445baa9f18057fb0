"""An ordered map on the workers of a dask.distributed cluster."""

import json
import pickle
import re
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from smhdenoise._version import __version__
from smhdenoise.errors import InputError
from smhdenoise.runtime.threads import IN_FLIGHT, call, single_threaded_blas
from smhdenoise.runtime.tuning import tune_process

CONNECT_SECONDS = 10.0
#: How long a cluster may be without workers, at the start or in mid-run.
WORKER_SECONDS = 60.0
POLL_SECONDS = 1.0
#: Dask spends milliseconds on a task, so short items are sent in batches that take this long.
TASK_SECONDS, LARGEST_BATCH = 0.2, 16


class _Batch(NamedTuple):
    """Items that were sent to a worker. payload : the items, pickled, to send them again."""

    task: Any
    worker: str
    payload: bytes


class Cluster:
    """A connection to the scheduler at an address, or the one that a scheduler file names."""

    def __init__(self, scheduler: str, note: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. In the source folder, run: pip install '.[cluster]'"
            ) from None
        self._address = _address(scheduler)
        self._note = note
        self._threads: dict[str, int] = {}
        self._counted = 0.0
        self._given = Counter[str]()
        try:
            self._client: Any = distributed.Client(
                self._address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {self._address} ({error}). Check the address "
                "and that the scheduler runs, or leave out --scheduler."
            ) from None
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def map(
        self, function: Callable[[Any, Any], Any], items: Iterable[Any], shared: Any
    ) -> Generator[Any, None, None]:
        import cloudpickle

        # As a task, not scattered data: the scheduler can make it again if its worker dies.
        job: Any = None
        packed = cloudpickle.dumps((function, shared))
        pending: deque[_Batch] = deque()
        size, source = 1, iter(items)

        def send(payload: bytes) -> _Batch:
            nonlocal job
            threads = self._workers()
            # Left alone, Dask would queue short tasks on the one worker that holds `job`.
            load = Counter(batch.worker for batch in pending)
            worker = min(threads, key=lambda k: (load[k] / threads[k], self._given[k]))
            self._given[worker] += 1
            job = job or self._submit(worker, pickle.loads, packed)
            return _Batch(self._submit(worker, _run, job, payload), worker, payload)

        def results() -> list[Any]:
            nonlocal job, size
            while (found := self._result(pending[0].task)) is None:
                stuck = self._on_paused_workers()
                if all_wait := job and job.key in stuck:
                    job = None
                for index, batch in enumerate(list(pending)):
                    if all_wait or batch.task.key in stuck:
                        pending[index] = send(batch.payload)
            pending.popleft()
            values, seconds = found
            size = max(min(int(TASK_SECONDS * len(values) / (seconds + 1e-6)), LARGEST_BATCH), 1)
            return values

        try:
            while some := list(islice(source, size)):
                pending.append(send(cloudpickle.dumps(some)))
                while len(pending) >= IN_FLIGHT * sum(self._threads.values()):
                    yield from results()
            while pending:
                yield from results()
        finally:
            for task in filter(None, (job, *(batch.task for batch in pending))):
                task.release()

    def sees(self, path: Path) -> bool:
        """Whether all workers have a file of the same size and age at this path."""
        self._workers()
        theirs = self._ask(lambda: self._client.run(_identity, path, on_error="ignore")).values()
        return all(one and list(one) == _identity(path) for one in theirs)

    def close(self) -> None:
        self._client.close()

    def _submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
        import dask

        if self._client.status != "running":
            raise self._lost()
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            key = f"smhdenoise-{uuid.uuid4().hex}"
            return self._client.submit(
                function, *arguments, key=key, workers=[worker], allow_other_workers=True
            )

    def _result(self, task: Any) -> Any:
        """None if it does not come within a moment."""
        from distributed import KilledWorker

        try:
            succeeded, value = task.result(timeout=POLL_SECONDS)
        except TimeoutError:
            return None
        except KilledWorker as error:
            # Dask sees only that the connections ended, whoever ended the processes.
            raise InputError(
                f"{error.allowed_failures + 1} Dask workers were lost while they had the same "
                f"block, the last at {error.last_worker.address}. The logs of their jobs say "
                "why (with SLURM, so does `sacct`). If they were pre-empted or out of time, "
                "run the same command again: the finished stages are kept."
            ) from None
        except (CancelledError, OSError):
            raise self._lost() from None
        if succeeded:
            return value
        raise value

    def _on_paused_workers(self) -> set[str]:
        """The keys of the tasks that wait for a paused worker.

        A worker pauses when it is short of memory. Without a nanny nothing restarts it, and the
        scheduler leaves it the tasks that it has.
        """
        running, tasks = self._workers(), self._ask(self._client.processing)
        return {key for worker, keys in tasks.items() if worker not in running for key in keys}

    def _workers(self) -> dict[str, int]:
        """The threads of each running worker, as of a moment ago. Waits if there is none."""
        start = time.monotonic()
        if start - self._counted < POLL_SECONDS:
            return self._threads
        waiting = False
        while not (threads := self._count_threads()):
            if time.monotonic() - start > WORKER_SECONDS:
                raise InputError(
                    f"The Dask scheduler at {self._address} has had no workers for "
                    f"{WORKER_SECONDS:g} s, or only some that are paused for lack of memory. Start "
                    f"some, with enough memory: dask worker {self._address}"
                )
            if not waiting:
                self._note(f"Waiting for workers to join {self._address}")
                waiting = True
            time.sleep(POLL_SECONDS / 4)
        self._threads, self._counted = threads, time.monotonic()
        return threads

    def _count_threads(self) -> dict[str, int]:
        def running(dask_scheduler: Any) -> dict[str, int]:  # sent by value, as `installed` is
            return {worker.address: worker.nthreads for worker in dask_scheduler.running}

        return self._ask(lambda: self._client.run_on_scheduler(running))

    def _ask(self, question: Callable[[], Any]) -> Any:
        if self._client.status != "running":
            raise self._lost()
        try:
            return question()
        except (OSError, RuntimeError, CancelledError):
            raise self._lost() from None

    def _check_workers(self) -> None:
        def installed() -> str:  # sent by value, so that it runs where the package is missing
            import importlib

            try:
                return importlib.import_module("smhdenoise._version").__version__
            except ImportError:
                return "none"

        self._workers()
        for worker, version in self._client.run(installed, on_error="ignore").items():
            if version != __version__:
                raise InputError(
                    f"This is smhdenoise {__version__}, but the Dask worker {worker} has "
                    f"{version}. Start the workers from the same environment."
                )

    def _lost(self) -> InputError:
        return InputError(
            f"Lost the Dask scheduler at {self._address}. Start it and run the same command again."
        )


def _run(job: tuple[Callable[[Any, Any], Any], Any], batch: bytes) -> tuple[bool, Any]:
    """The results and their seconds. An error travels as a value, unlike one of the cluster."""
    tune_process()
    single_threaded_blas()
    start = time.perf_counter()
    try:
        values = [call(*job, item) for item in pickle.loads(batch)]
        return True, (values, time.perf_counter() - start)
    except Exception as error:
        return False, error


def _identity(path: Path) -> list[int]:
    with suppress(OSError):
        return [path.stat().st_size, int(path.stat().st_mtime)]
    return []


def _address(scheduler: str) -> str:
    if re.fullmatch(r"\w+://.+|[^/]+:\d+", scheduler):
        return scheduler
    try:
        return str(json.loads(Path(scheduler).expanduser().read_bytes())["address"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{scheduler} is neither an address such as tcp://host:8786 nor a readable scheduler "
            "file. `dask scheduler --scheduler-file FILE` writes one."
        ) from None
