"""The end of the report: what was estimated, the settings, the inputs and the faulty images."""

from dataclasses import dataclass
from typing import Any

from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.formats.star.relion import CORRECTED
from smhdenoise.report.results import ImageSet, Results
from smhdenoise.report.units import percent, shortened
from smhdenoise.settings import Settings

#: Entries of a list beyond these are only counted.
MOST_ENTRIES = 200

STARTS = {"poses": "the input's poses", "views": "the views", "raw": "the raw images"}


@dataclass(frozen=True)
class Row:
    name: str
    value: str
    changed: bool = False


@dataclass(frozen=True)
class Listing:
    title: str
    count: int
    entries: list[str]


def tables(results: Results) -> dict[str, list[Row]]:
    """The rows of each table, by its title."""
    found = {one.heading("Found in the data"): _found(one, results) for one in results.sets}
    for one in results.sets:
        for number, volume in enumerate(one.volumes):
            title = f"Further volume {number}" if number else "Volume"
            found[one.heading(title)] = _volume(volume, results)
    defaults = Settings()
    return found | {
        f"Stage {stage}": [
            Row(name.replace("_", "-"), _text(value), value != getattr(defaults, name))
            for name, value in settings.items()
        ]
        for stage, settings in results.settings.items()
    }


def lists(results: Results) -> list[Listing]:
    first = results.summary["spca"]
    faulty = [f"Row {item['row']:,}: {item['fault']}" for item in first["faulty"][:MOST_ENTRIES]]
    files = [shortened(name) for name in results.inputs[:MOST_ENTRIES]]
    listings = (
        Listing("Input files", len(results.inputs), files),
        Listing("Faulty images", first["faulty_count"], faulty),
    )
    return [listing for listing in listings if listing.count]


def _found(one: ImageSet, results: Results) -> list[Row]:
    first, graph, ruler = one.summary["spca"], one.summary["harmonics"], results.ruler
    reach = first["max_shift"] * results.box
    values = {
        "Images": first["n"],
        "Neighbouring particles": _text(first["crowded"]) if "crowded" in first else None,
        "Picks with a speck": percent(share) if (share := first.get("specked_share")) else None,
        "Masked": _text(first["masked"]) if "masked" in first else None,
        "Band limit": ruler.length(2 / first["band"]),
        "Noise variance": first["noise_variance"],
        "Principal components": first["components"],
        "Landmark views": first["landmarks"],
        "Search range of shifts": ruler.length(reach) if reach else None,
        "Spread of contrast": first["contrast_spread"],
        "Images in the graph": graph.get("members"),
        "Edges": graph.get("edges"),
        "Neighbours": graph.get("neighbors"),
        "Kernel width ε": graph.get("epsilon"),
        "Angles": graph.get("angles"),
        "Cut-off λc": one.summary["filter"].get("cutoff"),
    }
    if one is results.sets[-1]:
        whole = results.summary["spca"]
        values["CTF"] = None if results.has_ctf else _absent_ctf(results)
        values["Repeated rows of the input"] = whole.get("repeated_count") or None
        values["Images on a grey scale of their own"] = whole.get("rescaled_count") or None
        values["Images on a ramp"] = whole.get("ramp_count") or None
    return _rows(values)


def _absent_ctf(results: Results) -> str:
    stored = results.store.metadata.tobytes()
    tables = Metadata.from_bytes(stored).tables.values() if stored else ()
    corrected = any(table[CORRECTED].numbers().any() for table in tables if CORRECTED in table)
    return "already corrected in the input" if corrected else "none known, and none removed"


def _volume(volume: dict[str, Any], results: Results) -> list[Row]:
    values = {
        "Particles explained": volume["particles"],
        "Started from": STARTS[volume["start"]],
        "Confirmed": _text(volume["confirmed"]) if "confirmed" in volume else None,
        "Rounds": volume["rounds"],
        "Symmetry": volume["symmetry"],
        "Modes": volume["modes"],
        "Band limit": results.ruler.length(2 / volume["band"]),
        "Diameter": results.ruler.length(volume["diameter_px"]),
        "Coverage": f"{100 * volume['coverage']:.0f} %",
    }
    return _rows(values)


def _rows(values: dict[str, Any]) -> list[Row]:
    formats = {int: ",", float: ".3g"}
    return [Row(k, format(v, formats.get(type(v), ""))) for k, v in values.items() if v is not None]


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "auto" if value is None else shortened(str(value))
