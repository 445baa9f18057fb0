"""The array type of the package's annotations, and row blocks."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def blocks(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` rows that cover `count` rows."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
