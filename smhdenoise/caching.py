"""Results that are kept for later, among threads."""

import functools
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class cached_property(Generic[Value]):
    """As that of `functools`, with a lock for each instance.

    That one has a single lock for all instances in Python 3.11, so that two volumes cannot be
    transformed side by side. Later it has none, so that every thread transforms the same volume.
    """

    def __init__(self, function: Callable[[Any], Value]) -> None:
        self._function, self.__doc__ = function, function.__doc__
        self._locks: dict[int, threading.Lock] = {}

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, _: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        known = instance.__dict__
        try:
            with self._locks.setdefault(id(instance), threading.Lock()):
                if self._name not in known:
                    known[self._name] = self._function(instance)
        finally:
            self._locks.pop(id(instance), None)
        return known[self._name]


def per_thread(make: Callable[..., Value]) -> Callable[..., Value]:
    """Each thread keeps the last few results of its own. This is for arrays to work in, which take
    longer to make than many a kernel takes to run, and hold the interpreter's lock meanwhile."""
    own = threading.local()

    @functools.wraps(make)
    def kept(*arguments: Any) -> Value:
        if not hasattr(own, "make"):
            own.make = functools.lru_cache(maxsize=8)(make)
        return own.make(*arguments)

    return kept
