"""An ordered map on a pool of threads, with one BLAS thread under each."""

import functools
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any

from threadpoolctl import ThreadpoolController

#: Tasks handed out per thread: one running and one ready.
IN_FLIGHT = 2

_in_task = ContextVar("in_task", default=False)


def in_task() -> bool:
    """Whether the caller runs under a mapped function."""
    return _in_task.get()


def call(function: Callable[[Any, Any], Any], shared: Any, item: Any) -> Any:
    """`function(shared, item)`, during which `in_task` is true."""
    token = _in_task.set(True)
    try:
        return function(shared, item)
    finally:
        _in_task.reset(token)


def _alone(function: Callable[[], Any]) -> Any:
    return call(lambda *_: function(), None, None)


def single_threaded_blas() -> Any:
    """Cap BLAS at one thread from now on. Returns a context manager whose exit lifts the cap.

    The order of a threaded BLAS's sums depends on its thread count, and so would the results.
    """
    return _blas_libraries().limit(limits=1)


@functools.cache
def _blas_libraries() -> ThreadpoolController:
    # SciPy has an OpenBLAS of its own, which is capped by this variable, or once it is loaded.
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401

    return ThreadpoolController()


class Threads:
    """`jobs` threads, started on first use."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._pool: ThreadPoolExecutor | None = None

    def map(
        self, function: Callable[[Any, Any], Any], items: Iterable[Any], shared: Any
    ) -> Generator[Any, None, None]:
        if self._jobs == 1 or in_task():
            yield from (call(function, shared, item) for item in items)
            return
        pending: deque[Future[Any]] = deque()
        try:
            for item in items:
                pending.append(self._submit(call, function, shared, item))
                if len(pending) >= IN_FLIGHT * self._jobs:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            # The caller may be about to close files that the running tasks use.
            wait([future for future in pending if not future.cancel()])

    @contextmanager
    def meanwhile(self, function: Callable[[], Any]) -> Iterator[Callable[[], Any]]:
        if self._jobs == 1 or in_task():
            yield function
            return
        future = self._submit(_alone, function)
        try:
            yield future.result
        finally:
            if not future.cancel():
                wait([future])

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self._jobs, thread_name_prefix="smhdenoise")
        # The context carries NumPy's error state to the thread.
        context = copy_context()
        return self._pool.submit(lambda: context.run(function, *arguments))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None
