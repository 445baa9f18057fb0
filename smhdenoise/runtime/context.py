"""The object through which every stage maps, reserves memory and speaks to the user."""

import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence, Sized
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from copy import copy
from itertools import tee
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from smhdenoise.errors import InputError
from smhdenoise.runtime import progress, resources
from smhdenoise.runtime.cluster import Cluster
from smhdenoise.runtime.threads import Threads, in_task, single_threaded_blas

if TYPE_CHECKING:
    import h5py

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")
#: A function like `numpy.empty`, whose arrays may be a `DiskArray`.
Allocator = Callable[[tuple[int, int], Any], Any]

MAX_SCRATCH_IN_MEMORY = 512 * 2**20


def _itself(item: Any) -> Any:
    return item


def _result(_item: Any, result: Any) -> Any:
    return result


def _apply(function: Callable[[Any], Any], item: Any) -> Any:
    return function(item)


def _apply_to_pair(function: Callable[[Any, Any], Any], pair: tuple[Any, Any]) -> Any:
    return function(*pair)


def _paired(items: Iterable[Any], results: Generator[Any, None, None]) -> Iterator[Any]:
    with closing(results):
        yield from zip(items, results, strict=True)


class Runtime:
    """Threads or a Dask cluster, a memory budget and standard error, as a context manager.

    jobs : local threads. Inside the context BLAS has one thread, so this caps all the work.
    memory : the budget in bytes.
    scheduler : address or scheduler file of the cluster on which `map` runs.
    quiet : show only warnings.
    """

    def __init__(
        self,
        jobs: int | None = None,
        memory: int | None = None,
        scheduler: str | None = None,
        quiet: bool = True,
    ) -> None:
        self.jobs: int = jobs or resources.default_jobs()
        self.memory: int = memory or resources.default_memory()
        self.scheduler = scheduler
        self.quiet = quiet
        self.warnings: list[str] = []
        #: Those of them that say that a result has less detail than more memory would give it.
        self.economies: list[str] = []
        #: Where `scratch` spills; None is the system's temporary directory.
        self.scratch_dir: Path | None = None
        self._threads = Threads(self.jobs)
        self._cluster: Cluster | None = None
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        if self.scheduler is not None:
            self._cluster = self._exits.enter_context(closing(Cluster(self.scheduler, self.note)))
        self._exits.enter_context(single_threaded_blas())
        self._exits.callback(self._threads.close)
        return self

    def __exit__(self, *_: object) -> None:
        self._cluster = None
        self._exits.close()

    def map(
        self,
        function: Callable[[Shared, Any], Any],
        items: Iterable[Item],
        shared: Shared,
        label: str | None = None,
        *,
        load: Callable[[Item], Any] = _itself,
        keep: Callable[[Item, Any], Any] = _result,
    ) -> Iterator[Any]:
        """Yield `keep(item, function(shared, load(item)))` for each item, in order.

        `items` is consumed on the calling thread, only a little ahead of the results. `load` and
        `keep`, which read and write, run on any of this machine's threads. On a cluster all else
        must pickle, and `shared` travels once. A map that is started by a mapped function runs
        inline. `label` shows progress.
        """
        if self._cluster is None or in_task():

            def whole(shared: Shared, item: Item) -> Any:
                return keep(item, function(shared, load(item)))

            return self.local_map(whole, items, shared, label)
        sent, awaited = tee(items)
        results = self._cluster.map(function, self._threads.map(_apply, sent, load), shared)
        kept = self._threads.map(_apply_to_pair, _paired(awaited, results), keep)
        return self._track(kept, items, label)

    def each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """The function of each item, on this machine's threads."""
        return list(self.local_map(_apply, items, function))

    def meanwhile(
        self, function: Callable[[], Result]
    ) -> AbstractContextManager[Callable[[], Result]]:
        """Start serial work on one of the threads, while the others run maps.

        The context gives a function that returns the result. With one thread, that does the work.
        """
        return self._threads.meanwhile(function)

    def nearby(self) -> "Runtime":
        """The same without a cluster, for steps that are shorter than the way there and back."""
        other = copy(self)
        other._cluster = None
        return other

    def shares(self, path: Path) -> bool:
        """Whether every worker of a cluster has this very file at this path."""
        return self._cluster is not None and self._cluster.sees(path)

    def local_map(
        self,
        function: Callable[[Shared, Item], Result],
        items: Iterable[Item],
        shared: Shared,
        label: str | None = None,
    ) -> Iterator[Result]:
        """`map` on this machine's threads, for closures and for arrays too large to send."""
        return self._track(self._threads.map(function, items, shared), items, label)

    def steps(self, items: Sequence[Item], label: str) -> Iterator[Item]:
        """The items, with progress shown: for a loop whose steps run maps of their own."""
        return self._track((item for item in items), items, label)

    def require(self, n_bytes: int, what: str, remedy: str = "") -> None:
        """Refuse `what` (the subject of a sentence) if its `n_bytes` exceed the budget."""
        if n_bytes > self.memory:
            needed = resources.describe_size(n_bytes)
            other = f", or {remedy[0].lower()}{remedy[1:].rstrip('.')}" if remedy else ""
            raise InputError(
                f"{what[:1].upper()}{what[1:]} needs about {needed} of memory and the budget is "
                f"{resources.describe_size(self.memory)}. Run with --memory {needed} on a machine "
                f"that has it{other}."
            )

    def note(self, text: str) -> None:
        if not self.quiet:
            progress.say(text)

    def warn(self, text: str) -> None:
        """Show a warning, once and even when quiet, and keep it in `warnings`."""
        if text not in self.warnings:
            self.warnings.append(text)
            progress.say(f"Warning: {text}")

    def economize(self, text: str) -> None:
        """Warn that a result has less detail than it would have with more memory."""
        text += " The same command with more, or with a lower -j, gives it."
        self.economies.append(text)
        self.warn(text)

    @contextmanager
    def scratch(self, expected_bytes: int) -> Iterator["h5py.Group"]:
        """An empty group for about `expected_bytes`: in memory if that is cheap, else on disk."""
        from smhdenoise.runtime import scratch

        if self._is_small(expected_bytes):
            file = scratch.in_memory()
        else:
            file = scratch.on_disk(Path(self.scratch_dir or tempfile.gettempdir()), expected_bytes)
        with file:
            yield file

    @contextmanager
    def scratch_arrays(self, expected_bytes: int) -> Iterator[Allocator]:
        """Makes NumPy arrays, or a `DiskArray` in `scratch` if they are large."""
        import numpy as np

        from smhdenoise.runtime.disk import DiskArray

        if self._is_small(expected_bytes):
            yield np.empty
        else:
            with self.scratch(expected_bytes) as group:
                yield lambda shape, dtype: DiskArray.create(group, None, shape, dtype)

    def _is_small(self, n_bytes: int) -> bool:
        return n_bytes <= min(self.memory // 4, MAX_SCRATCH_IN_MEMORY)

    def _track(
        self,
        results: Generator[Result, None, None],
        items: Iterable[object],
        label: str | None,
    ) -> Iterator[Result]:
        with closing(results):
            if label is None or self.quiet or in_task():
                yield from results
            else:
                total = len(items) if isinstance(items, Sized) else None
                yield from progress.track(results, label, total)
