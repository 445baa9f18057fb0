"""The top of the report: what happened, in a few plain words and numbers."""

from dataclasses import dataclass

from smhdenoise.pipeline.filter.quality import WORTHWHILE
from smhdenoise.report.results import Results
from smhdenoise.report.units import decibels, percent, shortened

#: Warnings beyond these are only counted.
MOST_WARNINGS = 50


@dataclass(frozen=True)
class Tile:
    """One number. Its value is None where there is no estimate, and the note says why."""

    label: str
    value: str | None
    note: str


@dataclass(frozen=True)
class Overview:
    headline: str
    tiles: list[Tile]
    warnings: list[str]


def overview(results: Results) -> Overview:
    estimated = results.summary["filter"]["estimated"]
    gain, warnings = estimated["gain_over_input_db"], _warnings(results)
    if not results.has_particles:
        return Overview("No particles were found in these images.", [], warnings)
    tiles = [_gain(results), _advantage(results), _junk(results), _diameter(results)]
    if gain is None:
        return Overview("The images were denoised, but the gain is not known.", tiles, warnings)
    if gain < WORTHWHILE:
        return Overview("Denoising is not estimated to improve these images.", tiles, warnings)
    factor = 10 ** (gain / 10)
    times = f"{factor:.1f}" if factor < 10 else f"{float(f'{factor:.2g}'):,.0f}"
    return Overview(f"Denoising raised the SNR about {times}-fold.", tiles, warnings)


def _gain(results: Results) -> Tile:
    estimated, label = results.summary["filter"]["estimated"], "Estimated gain"
    gain, before = estimated["gain_over_input_db"], estimated["input_snr_db"]
    if gain is None:
        return Tile(label, None, "The data do not allow an estimate.")
    if before is None:
        return Tile(label, decibels(gain, "+"), "in signal-to-noise ratio")
    note = f"SNR {decibels(before)} → {decibels(before + gain)}"
    return Tile(label, decibels(gain, "+"), note + ", CTF kept" * results.has_ctf)


def _advantage(results: Results) -> Tile:
    gain = results.summary["filter"]["estimated"]["gain_over_wiener_db"]
    label = "Over a Wiener filter"
    if results.method == "wiener":
        return Tile(label, None, "This result is the Wiener filter's.")
    if gain is None:
        return Tile(label, None, "The data do not allow an estimate.")
    note = f"estimated for the {results.method} method"
    return Tile(label, decibels(gain, "+"), note + ", with the volume" * bool(results.used_volumes))


def _junk(results: Results) -> Tile:
    estimated = results.summary["spca"]["estimated"] | results.summary["filter"]["estimated"]
    share = estimated["junk_share"]
    if share is None or not results.judged:
        return Tile("Likely junk", None, "Not judged: that needs landmark views or a volume.")
    note = f"{int((results.odds < 0).sum()):,} of {results.n:,} picks score below 0.5"
    if results.unjudged:
        note += f", and {results.unjudged:,} went unjudged"
    return Tile("Likely junk", percent(share), note)


def _diameter(results: Results) -> Tile:
    ruler, volumes = results.ruler, results.used_volumes
    pixels = max(one["diameter_px"] for one in volumes or [s.summary["spca"] for s in results.sets])
    label = "Volume diameter" if volumes else "Signal diameter"
    return Tile(label, ruler.length(pixels), f"in a box of {ruler.length(results.box)}")


def _warnings(results: Results) -> list[str]:
    every = list(dict.fromkeys(w for one in results.summary.values() for w in one["warnings"]))
    shown = [shortened(warning) for warning in every[:MOST_WARNINGS]]
    if rest := len(every) - len(shown):
        shown.append(f"There are {rest:,} more warnings in summary.json.")
    return shown
