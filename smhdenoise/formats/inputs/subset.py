"""The rows that `--subset` selects."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.settings.kinds import row_ranges


def subset_mask(text: str, count: int) -> Array:
    """(count,) which rows `text` selects: ranges such as `1-1000,1500,2001-`, counted from 1.

    Both ends are included. A range may end beyond the last row, but not start there.
    """
    try:
        ranges = row_ranges(text)
    except ValueError as part:
        raise InputError(
            f"The subset {text!r} has {str(part)!r}, which is not a row or an ascending range. "
            "Write it like 1-1000,1500,2001-, counting from 1."
        ) from None
    keep = np.zeros(count, bool)
    for first, last in ranges:
        if first > count:
            raise InputError(
                f"The subset {text!r} has a range that starts at {first}, beyond the last row. "
                f"Give ranges within 1-{count}."
            )
        keep[first - 1 : last] = True
    return keep
