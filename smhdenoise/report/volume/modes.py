"""Each mode of variation: the histogram of its coordinate, its two ends, and how to select them."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.pipeline.reconstruct.structure import Structure
from smhdenoise.report.charts import Axis, Chart, histogram
from smhdenoise.report.results import Results
from smhdenoise.report.threshold import select_command
from smhdenoise.report.volume import drawing

BINS = 50
#: The ends are drawn where this share of the particles lies further out.
TAIL = 0.05
#: The histogram leaves out at most this share on either side.
OUTLIERS = 0.001


@dataclass(frozen=True)
class Selection:
    """A `select` command, its `option` for the range, and the number of rows that it keeps."""

    title: str
    count: int
    command: str
    option: str


@dataclass(frozen=True)
class ModePanel:
    """surfaces : at the two ends. projections : at the two ends, and their difference."""

    chart: Chart
    surfaces: list[drawing.Picture]
    projections: list[drawing.Picture]
    selections: list[Selection]


def mode_panels(results: Results, structure: Structure, members: Array) -> list[ModePanel]:
    """members : (n,) mask of the particles of the volume."""
    if not (structure.modes and members.any()):
        return []
    volume = drawing.resized(structure.volume, drawing.WORKING)
    level, panels = drawing.surface_level(volume), []
    for index, mode in enumerate(structure.modes):
        values = structure.coordinates[members, index]
        first, low, high, last = np.quantile(values, [OUTLIERS, TAIL, 1 - TAIL, 1 - OUTLIERS])
        counts, edges = np.histogram(values, BINS, (first - 0.2, last + 0.2))
        cut = _parting(counts, edges)
        chart = _histogram(index + 1, counts, edges, cut, len(values))
        change = drawing.resized(mode, drawing.WORKING)
        pictures = _ends(volume, change, level, (float(low), float(high)))
        panels.append(ModePanel(chart, *pictures, _selections(results, structure, index, cut)))
    return panels


def _parting(counts: Array, edges: Array) -> float:
    """The cut, to one decimal, that leaves the least variance on its two sides (Otsu's)."""
    centers = (edges[:-1] + edges[1:]) / 2
    below = np.cumsum(counts)[:-1] / counts.sum()
    moment = np.cumsum(counts * (centers - np.average(centers, weights=counts)))[:-1]
    between = moment**2 / np.maximum(below * (1 - below), 1e-12)
    return round(float(edges[1:-1][between >= 0.999 * between.max()].mean()), 1) + 0.0


def _histogram(number: int, counts: Array, edges: Array, cut: float, total: int) -> Chart:
    caption = "Two humps suggest two states, and one a continuous change."
    if beyond := total - counts.sum():
        caption += f" Beyond the chart: {beyond:,}."
    axis = Axis.linear("Coordinate (standard deviations)", float(edges[0]), float(edges[-1]))
    chart = histogram(f"Mode {number}", caption, axis, edges, counts)
    chart.line([cut, cut], [0, chart.y.stop], "second dashed", f"Cut at {_signed(cut)}")
    return chart


def _ends(
    volume: Array, change: Array, level: float, ends: tuple[float, float]
) -> tuple[list[drawing.Picture], list[drawing.Picture]]:
    rotation = drawing.plainest_view(change)
    volume, change = (drawing.turned(density, rotation) for density in (volume, change))
    densities = {
        f"{name}, {_signed(at)}": volume + at * change
        for name, at in zip(("Low", "High"), ends, strict=True)
    }
    return (
        [drawing.surface(density, level, caption) for caption, density in densities.items()],
        drawing.on_one_scale({caption: one.sum(axis=0) for caption, one in densities.items()})
        + drawing.on_one_scale({"High − low": change.sum(axis=0)}, signed=True),
    )


def _selections(results: Results, structure: Structure, index: int, cut: float) -> list[Selection]:
    values, number = structure.coordinates[results.odds >= 0, index], index + 1
    sides = {"low": (values <= cut, f":{cut:g}"), "high": (values >= cut, f"{cut:g}:")}
    return [
        Selection(
            f"{side.capitalize()} side",
            int(inside.sum()),
            select_command(results, f"mode{number}_{side}"),
            f"--mode {number} {span}",
        )
        for side, (inside, span) in sides.items()
    ]


def _signed(value: float) -> str:
    return f"{round(value, 1) + 0.0:.1f}".replace("-", "−")
