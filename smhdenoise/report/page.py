"""The report's parts, put together in one page that needs no other file."""

import base64
import hashlib
from importlib import resources
from typing import Any

import h5py
import jinja2

from smhdenoise.report import (
    details,
    figures,
    galleries,
    harmonics,
    micrographs,
    overview,
    threshold,
)
from smhdenoise.report.results import Results
from smhdenoise.report.volume.absence import absences


def render(source: h5py.Group) -> str:
    """The HTML of the report on a filtered stage file."""
    results = Results(source)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # costs more than it saves in a template that is used once
    )
    chosen, volume = threshold.threshold(results), _volume(results)
    script = _asset("copy.js") + (_asset("threshold.js") if chosen else "")
    return environment.get_template("page.html").render(
        results=results,
        overview=overview.overview(results),
        pairs=galleries.pairs(results),
        volume=volume,
        variation=volume.variation if volume else _shapes(results),
        absences=absences(results),
        views=galleries.views(results),
        bar=results.ruler.scale_bar(results.box),
        threshold=chosen,
        yields=micrographs.yields(results),
        shifts=figures.shifts(results),
        spectra=figures.spectra(results),
        harmonics=harmonics.charts(results),
        tables=details.tables(results),
        lists=details.lists(results),
        style=_asset("page.css"),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (resources.files("smhdenoise.report") / "assets" / name).read_text("utf-8")


def _volume(results: Results) -> Any:
    if results.structure is None:
        return None
    from smhdenoise.report.volume.section import section  # slow to load

    return section(results)


def _shapes(results: Results) -> Any:
    """The variation of a specimen without a volume."""
    if results.store.sets[0].coordinates is None:
        return None
    from smhdenoise.report.variation import variation  # slow to load

    return variation(results, None, results.odds >= 0)
