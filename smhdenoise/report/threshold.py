"""The histogram of the scores, and what `select` keeps at each threshold."""

import os
import shlex
from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.report.charts import Axis, Chart, histogram
from smhdenoise.report.results import Results
from smhdenoise.validation.score import MEANINGS, scores

#: Thresholds are the multiples of 1 / STEPS.
STEPS = 100


@dataclass(frozen=True)
class Threshold:
    """kept : for each threshold, the picks that reach it.

    unjudged : picks that neither landmarks nor a volume judged; they score 0.5.
    reasons : for each that occurs, its name, its count and its meaning.
    command : all of the `select` command but the threshold at its end.
    outcomes : for each threshold, the expected share of particles among the kept picks, and the
        expected share of all particles that is lost. There are none unless the odds are calibrated.
    outlook : their chart.
    """

    chart: Chart
    kept: list[int]
    unjudged: int
    reasons: list[tuple[str, int, str]]
    command: str
    outcomes: list[tuple[float, float]]
    outlook: Chart | None


def threshold(results: Results) -> Threshold | None:
    """None if no pick was judged."""
    if not results.judged:
        return None
    edges = np.arange(STEPS + 1) / STEPS
    kept = results.n - np.searchsorted(scores(np.sort(results.odds)), edges)
    counts = -np.diff(np.append(kept[:-1], 0))
    axis = Axis("Score", 0, 1, {k / 4: f"{k / 4:g}" for k in range(5)})
    outcomes = np.empty((2, 0))
    if results.calibrated:
        outcomes = _outcomes(results.odds, results.store.gather(StoredSet.probabilities), kept)
    return Threshold(
        histogram("Scores of all picks", "", axis, edges, counts),
        kept.tolist(),
        results.unjudged,
        [
            (reason.name.lower(), count, meaning)
            for reason, meaning in MEANINGS.items()
            if (count := int((results.reasons == reason).sum()))
        ],
        f"{select_command(results, 'kept')} --min-score",
        list(zip(*outcomes.round(4).tolist(), strict=True)),
        _outlook(axis, edges, outcomes) if results.calibrated else None,
    )


def _outcomes(odds: Array, probabilities: Array, kept: Array) -> Array:
    """(2, thresholds) the purity and the loss, if so many of the best picks are kept."""
    particles = np.append(0, np.cumsum(probabilities[np.argsort(-odds)], dtype=float))
    purity = np.where(kept > 0, particles[kept] / np.maximum(kept, 1), 1)
    return np.array([purity, 1 - particles[kept] / (particles[-1] + 1e-30)])


def _outlook(x: Axis, thresholds: Array, outcomes: Array) -> Chart:
    caption = (
        "Purity is the share of the kept picks that are particles, and loss the share of all "
        "particles that is dropped. Both rest on decoys that were made from the volume."
    )
    chart = Chart("What to expect of each threshold", caption, x, Axis.linear("Per cent", 0, 102))
    chart.line(thresholds, 100 * outcomes[0], "first", "purity")
    chart.line(thresholds, 100 * outcomes[1], "second", "loss")
    return chart


def select_command(results: Results, output: str) -> str:
    """`select` from the run's denoised.star to a STAR file of this stem beside it."""
    source, target = (
        quoted(str(results.path.with_name(f"{k}.star"))) for k in ("denoised", output)
    )
    return f"smhdenoise select {source} -o {target}"


def quoted(path: str) -> str:
    """One word for the shell. Bytes that a page cannot show are spelled out, as bash reads them."""
    if path.isprintable():
        return shlex.quote(path)
    plain = set(range(32, 127)) - set(b"'\\!")
    return "$'" + "".join(chr(b) if b in plain else f"\\x{b:02x}" for b in os.fsencode(path)) + "'"
