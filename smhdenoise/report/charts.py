"""Charts as data for the template's SVG.

A chart stretches with the page while its text keeps its size. So positions are in per cent of the
plot, and paths are drawn on a square of 100 units with y downward.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from smhdenoise.arrays import Array
from smhdenoise.report.units import round_below

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Axis:
    """From `start`, at the left or the bottom, to `stop`. `ticks` maps values to their labels."""

    label: str
    start: float
    stop: float
    ticks: dict[float, str]

    @classmethod
    def linear(cls, label: str, start: float, stop: float, least_step: float = 0) -> Self:
        low, high = sorted((start, stop))
        step = max(round_below((high - low) / 2.5), least_step)
        multiples = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        return cls(label, start, stop, {k * step: _number(k * step) for k in multiples})

    @classmethod
    def decades(cls, label: str, start: int, stop: int) -> Self:
        """For values that are logarithms to base 10."""
        return cls(label, start, stop, {k: _power(k) for k in range(start, stop + 1)})

    def place(self, values: ArrayLike) -> Array:
        return 100 * (np.asarray(values, float) - self.start) / (self.stop - self.start)

    @property
    def marks(self) -> list[tuple[float, str]]:
        return [(round(float(self.place(at)), 2), text) for at, text in self.ticks.items()]


@dataclass(frozen=True)
class Trace:
    """An SVG path. `style` holds its CSS classes, and a `label` puts it in the legend."""

    path: str
    style: str
    label: str


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    x: Axis
    y: Axis
    square: bool = False
    traces: list[Trace] = field(default_factory=list)

    def line(self, x: ArrayLike, y: ArrayLike, style: str, label: str = "") -> None:
        self.traces.append(Trace("M" + "L".join(self._points(x, y)), f"line {style}", label))

    def dots(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        path = "".join(f"M{point}h.001" for point in dict.fromkeys(self._points(x, y)))
        self.traces.append(Trace(path, f"dots {style}", ""))

    def boxes(self, corners: ArrayLike, style: str) -> None:
        """corners : (4, n) the left, bottom, right and top of each box."""
        left, bottom, right, top = np.asarray(corners)
        rest = zip(self.x.place(right), 100 - self.y.place(top), self.x.place(left), strict=True)
        path = "".join(
            f"M{point}H{x:.2f}V{y:.2f}H{back:.2f}z"
            for point, (x, y, back) in zip(self._points(left, bottom), rest, strict=True)
        )
        self.traces.append(Trace(path, f"boxes {style}", ""))

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        points = zip(self.x.place(x).tolist(), (100 - self.y.place(y)).tolist(), strict=True)
        return [f"{across:.2f} {down:.2f}" for across, down in points]


def histogram(title: str, caption: str, x: Axis, edges: Array, counts: Array) -> Chart:
    chart = Chart(title, caption, x, Axis.linear("Picks", 0, 1.05 * max(counts.max(), 1), 1))
    # A bin with any picks stays visible beside one with thousands.
    heights = np.maximum(counts, 0.008 * counts.max())
    chart.boxes(np.array([edges[:-1], 0 * counts, edges[1:], heights])[:, counts > 0], "first")
    return chart


def _number(value: float) -> str:
    return (f"{value / 1000:g}k" if value >= 10_000 else f"{value:,.6g}").replace("-", "−")


def _power(exponent: int) -> str:
    return f"{10.0**exponent:g}" if abs(exponent) <= 3 else "10" + str(exponent).translate(_RAISED)
