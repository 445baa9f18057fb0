"""The rows that `--sample` draws."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.star.dataset import Dataset


def sample_mask(datasets: Sequence[Dataset], size: int, seed: int) -> Array:
    """(n,) which `size` of all the rows are drawn, or all if there are no more.

    Every micrograph gives one row, and the rest are shared out by size. If the sample is too small
    for that, every input gives rows, one each from evenly spaced micrographs.
    """
    if size < 1:
        raise InputError(f"A sample of {size} rows is empty. Give a size of 1 or more.")
    total = sum(map(len, datasets))
    if size >= total:
        return np.ones(total, bool)
    rng = np.random.default_rng(seed)
    groups = [_groups(dataset) for dataset in datasets]
    sizes = [np.bincount(own) for own in groups]
    counts = np.array([len(own) for own in sizes])
    if size >= counts.sum():
        quotas = np.split(_shares(np.concatenate(sizes), size, rng), np.cumsum(counts)[:-1])
    else:
        pairs = zip(sizes, _shares(counts, size, rng), strict=True)
        quotas = [_shares(own, share, rng) for own, share in pairs]
    return np.concatenate([_draw(*pair, rng) for pair in zip(groups, quotas, strict=True)])


def _groups(dataset: Dataset) -> Array:
    """(n,) each row's micrograph, or else its stack, numbered from 0 as they appear."""
    names: Iterable[bytes]
    if "rlnMicrographName" in dataset.particles:
        names = dataset.particles["rlnMicrographName"]
    else:
        names = (name.partition(b"@")[2] for name in dataset.particles["rlnImageName"])
    codes: dict[bytes, int] = defaultdict(count().__next__)
    return np.fromiter(map(codes.__getitem__, names), np.int32, len(dataset))


def _shares(sizes: Array, total: int, rng: np.random.Generator) -> Array:
    """How many of `total` each group gives: none more than its size, and none 0 if that can be."""
    if total < len(sizes):
        return _proportional(np.ones_like(sizes), total, rng)
    return 1 + _proportional(sizes - 1, total - len(sizes), rng)


def _proportional(weights: Array, total: int, rng: np.random.Generator) -> Array:
    """Whole numbers that add up to `total`, each its exact share rounded up or down."""
    whole = max(int(weights.sum()), 1)
    return np.diff((np.cumsum(weights) * total + rng.integers(whole)) // whole, prepend=0)


def _draw(groups: Array, quotas: Array, rng: np.random.Generator) -> Array:
    """The (n,) mask of as many random rows of each group as its quota says."""
    shuffled = rng.permutation(len(groups))
    order = shuffled[np.argsort(groups[shuffled], kind="stable")]
    sizes = np.bincount(groups)
    keep = np.empty(len(groups), bool)
    keep[order] = np.arange(len(groups)) < np.repeat(np.cumsum(sizes) - sizes + quotas, sizes)
    return keep
