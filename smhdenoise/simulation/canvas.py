"""The patch of micrograph on which a pick is rendered, and from which its box is cut."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from smhdenoise.arrays import Array
from smhdenoise.settings.conditions import Conditions

#: How far a particle and the fringes of its CTF reach, as a share of the map's box.
REACH = 0.6


@dataclass(frozen=True)
class Canvas:
    """Three sides in pixels: the canvas's own, the pick's box and the map's box (`span`).

    The canvas is periodic. Where it is larger than the box, whatever is centred on it can wrap
    round only into the margin, which no pick shows.
    """

    side: int
    box: int
    span: float

    @classmethod
    def of(cls, conditions: Conditions) -> "Canvas":
        box, span = conditions.box, conditions.fill * conditions.box
        crowded = conditions.neighbors or conditions.aggregates
        if not (crowded or conditions.overlap or conditions.filament):
            return cls(box, box, span)
        margin = math.ceil(conditions.overlap * box + REACH * span)
        return cls(fft.next_fast_len(box + 2 * margin, real=True), box, span)

    def coordinates(self) -> tuple[Array, Array]:
        """y (side, 1) and x (1, side) from the centre, as shares of the map's box."""
        axis = (np.arange(self.side) - self.side // 2) / self.span
        return axis[:, None], axis[None, :]

    def holds(self, places: Array) -> Array:
        """(n,) whether each of (n, 2) places, in pixels from the centre, is on the canvas."""
        return np.abs(places).max(axis=1) < self.side / 2

    def cut(self, spectra: Array, size: int, offset: tuple[int, int] = (0, 0)) -> Array:
        """(..., size, size) images from their canvases' `rfft2`, `offset` (y, x) off centre."""
        y, x = (self.side // 2 - size // 2 + step for step in offset)
        return fft.irfft2(spectra, (self.side,) * 2)[..., y : y + size, x : x + size]
