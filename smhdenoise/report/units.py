"""Lengths, shares and names as the report writes them."""

import math
from dataclasses import dataclass

#: Longer texts from the user's files lose their middle, so that the page's size has a bound.
LONGEST_TEXT = 1000


@dataclass(frozen=True)
class ScaleBar:
    """`width` is in per cent of the box."""

    width: float
    label: str


@dataclass(frozen=True)
class Ruler:
    """Lengths in Å where the pixel size is known, and otherwise in pixels."""

    pixel_size: float | None

    @property
    def unit(self) -> str:
        return "Å" if self.pixel_size else "px"

    @property
    def per_pixel(self) -> float:
        return self.pixel_size or 1.0

    def length(self, pixels: float) -> str:
        value = pixels * self.per_pixel
        return f"{value:,.{0 if value >= 20 else 1}f} {self.unit}"

    def scale_bar(self, box: float) -> ScaleBar:
        side = box * self.per_pixel
        length = round_below(side / 2)
        return ScaleBar(round(100 * length / side, 2), f"{length:g} {self.unit}")


def round_below(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that does not exceed a positive value."""
    power = 10.0 ** math.floor(math.log10(value) + 1e-9)
    return power * max(k for k in (1, 2, 5) if k * power <= value * (1 + 1e-8))


def percent(share: float) -> str:
    return "< 0.1 %" if 0 < share < 0.0005 else f"{100 * share:.1f} %"


def decibels(value: float, sign: str = "") -> str:
    return f"{round(value, 1) + 0.0:{sign}.1f} dB".replace("-", "−")


def shortened(text: str) -> str:
    half = LONGEST_TEXT // 2
    return text if len(text) <= LONGEST_TEXT else f"{text[:half]}…{text[-half:]}"
