"""Replacing columns without losing them.

The old `rlnX` becomes `smhPreviousX`. If that is taken it becomes `smhPrevious2X`, and so on, so
a file can be denoised again and each step can be undone.
"""

import re

from smhdenoise.formats.star.table import Column, Table


def replace_column(table: Table, label: str, column: Column | None) -> None:
    """Set aside `label`, whether or not it is present, and put `column` (or nothing) there."""
    for depth in sorted(_depths(table, label), reverse=True):
        table[_previous(label, depth + 1)] = table.pop(_previous(label, depth))
    if label in table:
        table[_previous(label, 1)] = table[label]
    _put(table, label, column)


def restore_column(table: Table, label: str) -> None:
    """Undo the last `replace_column` of `label`."""
    _put(table, label, table.pop(_previous(label, 1), None))
    for depth in sorted(_depths(table, label)):
        table[_previous(label, depth - 1)] = table.pop(_previous(label, depth))


def _put(table: Table, label: str, column: Column | None) -> None:
    if column is None:
        table.pop(label, None)
    else:
        table[label] = column


def _previous(label: str, depth: int) -> str:
    return f"smhPrevious{depth if depth > 1 else ''}{_stem(label)}"


def _stem(label: str) -> str:
    return re.sub("^(rln|smh)", "", label)


def _depths(table: Table, label: str) -> list[int]:
    pattern = re.compile(f"smhPrevious([2-9]|[1-9][0-9]{{1,3}})?{re.escape(_stem(label))}")
    return [int(match[1] or 1) for name in table if (match := pattern.fullmatch(name))]
