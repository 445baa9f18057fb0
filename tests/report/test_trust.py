"""What the page says of how far a map and a score can be trusted."""

import json

import numpy as np
import starfile

from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.formats.star.table import Column
from smhdenoise.report.micrographs import yields
from smhdenoise.report.page import render


def test_a_map_says_whether_it_is_confirmed(copy_of, words):
    file = copy_of("micrographs")
    summary = json.loads(file.attrs["summary"])
    (volume,) = summary["filter"]["sets"][0]["volumes"]
    assert volume["confirmed"] is True and volume["independent_fsc"] > 0.6
    text = words(render(file))
    assert "Confirmed. An independent start" in text and "FSC between independent starts" in text
    volume["confirmed"] = False
    file.attrs["summary"] = json.dumps(summary)
    assert "Not confirmed. This map may be wrong" in words(render(file))


def test_only_a_calibrated_score_is_called_even_odds(text_of):
    assert "as likely junk as a particle" in text_of("micrographs")
    assert "What to expect of each threshold" in text_of("micrographs")
    assert "are not calibrated" in text_of("usual")
    assert "What to expect" not in text_of("usual")


def test_the_yields_are_those_of_the_star_file(run_of, results_of):
    rows = starfile.read(run_of("micrographs") / "denoised.star")["particles"]
    kept = (rows.rlnParticleFigureOfMerit >= 0.5).groupby(rows.rlnMicrographName).sum()
    found = yields(results_of("micrographs")).rows
    assert {name: (picks, own) for name, picks, own, _ in found} == {
        name: (100, count) for name, count in kept.items()
    }
    assert [row[2] for row in found] == sorted(kept)
    assert yields(results_of("usual")) is None


def test_a_micrographs_name_stays_text(copy_of, odd_name):
    file = copy_of("micrographs")
    metadata = Metadata.from_bytes(file.pop("particles/metadata")[()].tobytes())
    metadata.particles["rlnMicrographName"] = Column.of([odd_name.encode(), b"\xff.mrc"] * 200)
    file["particles/metadata"] = np.frombuffer(metadata.to_bytes(), np.uint8)
    html = render(file)
    assert "&lt;b id=made&gt;" in html and "<b id=made>" not in html


def test_the_threshold_shows_what_to_expect(visit, run_of):
    page = visit(run_of("micrographs") / "report.html", width=375)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.locator("#threshold").fill("0")
    assert "expect 80 % of the kept picks to be particles, and 0 %" in page.inner_text("#outcome")
