"""How the particles differ: where they lie, the motion, each mode's ends, and selections."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.pipeline.reconstruct.structure import Structure, coordinates_of
from smhdenoise.report.charts import Axis, Chart, histogram
from smhdenoise.report.results import Results
from smhdenoise.report.threshold import select_command
from smhdenoise.report.volume import drawing

BINS = 50
#: The ends are drawn where this share of the particles lies further out.
TAIL = 0.05
#: The histogram leaves out at most this share on either side.
OUTLIERS = 0.001
#: The most particles in the map of the first two coordinates.
DOTS = 3000


@dataclass(frozen=True)
class Selection:
    """A `select` command, its `option` for the range, and the number of rows that it keeps."""

    title: str
    count: int
    command: str
    option: str


@dataclass(frozen=True)
class ModePanel:
    """surfaces : at the two ends. projections : at the two ends, and their difference. There are
    none of either without a volume."""

    chart: Chart
    surfaces: list[drawing.Picture]
    projections: list[drawing.Picture]
    selections: list[Selection]


@dataclass(frozen=True)
class VariationSection:
    """scatter : the particles in their first two coordinates, if they have two.
    film : the surface at each step along the first mode, there and back.
    states : a selection for each discrete state.
    """

    modes: list[ModePanel]
    scatter: Chart | None
    film: list[drawing.Picture]
    states: list[Selection]


def variation(
    results: Results, structure: Structure | None, members: Array
) -> VariationSection | None:
    """structure : cut to the particle. members : (n,) mask of the particles that are shown."""
    coordinates = coordinates_of(results.store, structure)
    if not (coordinates.shape[1] and members.any()):
        return None
    if structure:
        resized = (
            drawing.resized(v, drawing.WORKING) for v in (structure.volume, *structure.modes)
        )
        structure = replace(structure, volume=next(resized), modes=tuple(resized))
    modes = [
        _panel(results, structure, coordinates, members, k) for k in range(coordinates.shape[1])
    ]
    states = structure.states if structure else np.zeros(results.n, int)
    return VariationSection(
        modes,
        _scatter(coordinates[members], states[members]) if len(modes) > 1 else None,
        _film(structure) if structure else [],
        [of_kind(results, "state", states, k + 1) for k in range(states.max())],
    )


def of_kind(results: Results, kind: str, numbers: Array, number: int) -> Selection:
    """kind : class or state. numbers : (n,) those of all picks."""
    count = int(((results.odds >= 0) & (numbers == number)).sum())
    command = select_command(results, f"{kind}{number}")
    return Selection(f"{kind.capitalize()} {number}", count, command, f"--{kind} {number}")


def _panel(
    results: Results, structure: Structure | None, coordinates: Array, members: Array, index: int
) -> ModePanel:
    values = coordinates[members, index]
    first, low, high, last = np.quantile(values, [OUTLIERS, TAIL, 1 - TAIL, 1 - OUTLIERS])
    counts, edges = np.histogram(values, BINS, (first - 0.2, last + 0.2))
    cut, pictures = _parting(counts, edges), ([], [])  # type: ignore[var-annotated]
    if structure:
        # Along the first mode the others follow, and only together do they show a motion.
        own = np.outer([low, high], np.eye(len(structure.modes))[index])
        ends = own if index else structure.path(2)
        pictures = _ends(structure, ends, index)
    selections = _selections(results, coordinates[results.odds >= 0, index], index + 1, cut)
    return ModePanel(_histogram(index + 1, counts, edges, cut, len(values)), *pictures, selections)


def _scatter(coordinates: Array, states: Array) -> Chart:
    step = -(-len(coordinates) // DOTS)
    points, states = coordinates[::step, :2], states[::step]
    ends = np.quantile(points, [OUTLIERS, 1 - OUTLIERS], axis=0) + np.array([[-0.2], [0.2]])
    x, y = (Axis.linear(f"Mode {k + 1}", *ends[:, k].tolist()) for k in (0, 1))
    caption = (
        "One motion traces an arch, and separate states are islands. A particle whose place is in "
        "doubt lies nearer the middle."
    )
    chart = Chart("The particles in their first two coordinates", caption, x, y)
    inside = ((ends[0] <= points) & (points <= ends[1])).all(axis=1)
    for state in np.unique(states):
        style = ("first", "second", "third")[max(state - 1, 0) % 3]
        own = points[inside & (states == state)]
        chart.dots(own[:, 0], own[:, 1], f"{style} small")
    return chart


def _film(structure: Structure) -> list[drawing.Picture]:
    maps, level = (
        [structure.at(z) for z in structure.path()],
        drawing.surface_level(structure.volume),
    )
    rotation = drawing.plainest_view(maps[-1] - maps[0])
    frames = [drawing.surface(drawing.turned(one, rotation), level, "") for one in maps]
    return frames + frames[-2:0:-1]


def _parting(counts: Array, edges: Array) -> float:
    """The cut, to one decimal, that leaves the least variance on its two sides (Otsu's)."""
    centers = (edges[:-1] + edges[1:]) / 2
    below = np.cumsum(counts)[:-1] / counts.sum()
    moment = np.cumsum(counts * (centers - np.average(centers, weights=counts)))[:-1]
    between = moment**2 / np.maximum(below * (1 - below), 1e-12)
    return round(float(edges[1:-1][between >= 0.999 * between.max()].mean()), 1) + 0.0


def _histogram(number: int, counts: Array, edges: Array, cut: float, total: int) -> Chart:
    caption = "Humps alone are no states: even a smooth motion crowds at the ends of a harmonic."
    if beyond := total - counts.sum():
        caption += f" Beyond the chart: {beyond:,}."
    axis = Axis.linear("Coordinate (standard deviations)", float(edges[0]), float(edges[-1]))
    chart = histogram(f"Mode {number}", caption, axis, edges, counts)
    chart.line([cut, cut], [0, chart.y.stop], "second dashed", f"Cut at {_signed(cut)}")
    return chart


def _ends(
    structure: Structure, ends: Array, index: int
) -> tuple[list[drawing.Picture], list[drawing.Picture]]:
    """ends : (2, modes) their coordinates."""
    low, high = map(structure.at, ends)
    level, rotation = drawing.surface_level(structure.volume), drawing.plainest_view(high - low)
    low, high = (drawing.turned(density, rotation) for density in (low, high))
    densities = {f"Low, {_signed(ends[0, index])}": low, f"High, {_signed(ends[1, index])}": high}
    return (
        [drawing.surface(density, level, caption) for caption, density in densities.items()],
        drawing.on_one_scale({caption: one.sum(axis=0) for caption, one in densities.items()})
        + drawing.on_one_scale({"High − low": (high - low).sum(axis=0)}, signed=True),
    )


def _selections(results: Results, values: Array, number: int, cut: float) -> list[Selection]:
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
    return f"{round(float(value), 1) + 0.0:.1f}".replace("-", "−")
