"""The input's rows, and which image of a set each of them shows."""

from dataclasses import dataclass, fields

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.coloring import KNOTS


@dataclass(frozen=True)
class Listing:
    """Rows that share their noise have one image, which alone takes part in every estimate.

    rows : (k,) of the input, ascending. image : (k,) the index of each one's image in its set.
    offset : (k, 2) how far that image's content is moved in the row's own, as a share of the box.
    level, scale : (k,) the row's own grey level and scale.
    color : (k, knots) that of its noise, as in `imaging.coloring`.
    """

    rows: Array
    image: Array
    offset: Array
    level: Array
    scale: Array
    color: Array

    @classmethod
    def plain(cls, rows: Array, level: Array) -> "Listing":
        n = len(rows)
        return cls(
            rows,
            np.arange(n),
            np.zeros((n, 2), np.float32),
            level,
            np.ones(n, np.float32),
            np.zeros((n, len(KNOTS)), np.float32),
        )

    def __getitem__(self, index: Array | slice) -> "Listing":
        return Listing(*(getattr(self, f.name)[index] for f in fields(self)))
