"""Each micrograph's yield: the share of its picks that score 0.5 or more."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.report.charts import Axis, Chart
from smhdenoise.report.results import Results
from smhdenoise.report.units import percent, shortened

#: The micrographs that are listed by name, from the lowest yield up.
LISTED = 500


@dataclass(frozen=True)
class Yields:
    """rows : the name, the picks, the kept ones and their share. count : of all micrographs."""

    chart: Chart
    rows: list[tuple[str, int, int, str]]
    count: int


def yields(results: Results) -> Yields | None:
    """None if no pick was judged, or if the input does not name several micrographs."""
    try:
        table = Metadata.from_bytes(results.store.metadata.tobytes()).particles
    except InputError:  # a run on arrays has no table
        return None
    if not results.judged or "rlnMicrographName" not in table:
        return None
    numbers: dict[bytes, int] = {}
    which = np.fromiter(
        (numbers.setdefault(k, len(numbers)) for k in table["rlnMicrographName"]), int
    )
    if len(names := list(numbers)) < 2:
        return None
    picks, kept = np.bincount(which), np.bincount(which, results.odds >= 0).astype(int)
    x = Axis.linear("Micrograph, in the order of the input", 0.5, len(names) + 0.5, 1)
    caption = "The share of each micrograph's picks that score 0.5 or more."
    chart = Chart("Yield of each micrograph", caption, x, Axis.linear("Per cent", 0, 102))
    chart.dots(1 + np.arange(len(names)), 100 * kept / picks, "first")
    rows = [
        (
            shortened(names[k].decode(errors="replace")),
            int(picks[k]),
            int(kept[k]),
            percent(kept[k] / picks[k]),
        )
        for k in np.argsort(kept / picks, kind="stable")[:LISTED]
    ]
    return Yields(chart, rows, len(names))
