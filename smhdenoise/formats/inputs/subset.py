"""Row ranges as users type them."""

import re

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError

_RANGE = re.compile(r"\s*([0-9]{1,18})?\s*(?:([-–])\s*([0-9]{1,18})?\s*)?")


def subset_mask(text: str, count: int) -> Array:
    """(count,) which rows `text` selects: ranges such as `1-1000,1500,2001-`, counted from 1.

    Both ends are included. A range may end beyond the last row, but not start there.
    """
    keep = np.zeros(count, bool)
    for part in text.split(","):
        match = _RANGE.fullmatch(part)
        if match is None or not (match[1] or match[3]):
            raise InputError(
                f"The subset {text!r} has {part.strip()!r}, which is not a row or a range. "
                "Write it like 1-1000,1500,2001-."
            )
        first = int(match[1] or 1)
        last = int(match[3] or max(count, first)) if match[2] else first
        if not 1 <= first <= min(last, count):
            raise InputError(
                f"The subset {text!r} has {part.strip()!r}, which is empty or starts outside the "
                f"rows. Give ascending ranges within 1-{count}."
            )
        keep[first - 1 : last] = True
    return keep
