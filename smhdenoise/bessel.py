"""Bessel functions of every order from one table, many times sooner than one by one."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from smhdenoise.arrays import Array

#: Linear interpolation between samples this far apart is right to 1e-4.
STEP = 1 / 32


@lru_cache(maxsize=2)
def _table(limit: int) -> Array:
    """J_m(x) as (orders, samples), for x from 0 to beyond `limit` and every m that matters.

    Miller's method: run the recurrence downward, where it is stable, from an order at which
    J_m(x) is negligible, and scale by J_0 + 2·(J_2 + J_4 + ...) = 1.
    """
    x = np.arange(1, round(limit / STEP) + 2) * STEP
    start = np.ceil(x + 6 * np.cbrt(x) + 8).astype(int)
    values = np.zeros((start.max() + 2, len(x)))
    values[start, np.arange(len(x))] = 1
    for m in range(start.max(), 0, -1):
        values[m - 1] += 2 * m / x * values[m] - values[m + 1]
    values /= values[0] + 2 * values[2::2].sum(axis=0)
    return np.hstack([np.eye(len(values), 1), values])


def table(limit: float) -> Array:
    """J_m(k·STEP) as (orders, samples), up to `limit` at least."""
    return _table(64 * (int(limit) // 64 + 1))


def interpolate(samples: Array, x: Array) -> Iterator[Array]:
    """Each row of a `table`, in turn, at the points x ≥ 0."""
    below = (x / STEP).astype(np.intp)
    above = below + 1
    share = x / STEP - below
    for row in samples:
        low = row.take(below)
        yield low + share * (row.take(above) - low)


def zeros(row: Array, limit: float) -> Array:
    """The positive zeros below `limit` of one row of a `table`."""
    before = np.flatnonzero(row[:-1] * row[1:] < 0)
    found = (before + row[before] / (row[before] - row[before + 1])) * STEP
    return found[found < limit]
