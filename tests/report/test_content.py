"""What the report says and shows, against the run's own files."""

import json
import os
import re
import shutil
import subprocess

import mrcfile
import numpy as np
import pytest
import starfile

from smhdenoise.imaging.background import shrink
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.report import figures, galleries, threshold
from smhdenoise.report.charts import Axis
from smhdenoise.report.page import render
from smhdenoise.report.png import data_urls
from smhdenoise.report.results import Results
from smhdenoise.report.units import Ruler
from smhdenoise.settings import Settings


@pytest.fixture
def editable(copy_of):
    return copy_of("usual")


@pytest.mark.parametrize(("case", "box"), [("usual", 24), ("usual", 11), ("halves", 24)])
def test_thumbnails_are_the_output_shrunk(results_of, run_of, case, box):
    results, rows = results_of(case), np.array([0, 1, 17, 150, 299])
    images = Reconstruction(results.source, Settings()).images(rows, box)
    expected = shrink(mrcfile.read(run_of(case) / "denoised.mrcs")[rows], box) * (box / 24)
    # A thumbnail keeps a disc of frequencies, and `shrink` the square around it.
    assert np.linalg.norm(images - expected) < (1e-5 if box == 24 else 0.1) * np.linalg.norm(images)


@pytest.mark.parametrize("case", ["usual", "halves", "large", "states"])
def test_each_pair_shows_its_own_row(results_of, run_of, decoded, case):
    stacks = [run_of(case).parent / "particles.mrcs", run_of(case) / "denoised.mrcs"]
    pairs = [pair for pair in galleries.pairs(results_of(case)) if pair.score > 0.7]
    assert sum(pair.featured for pair in pairs) > 5
    for kind, stack in zip(("raw", "denoised"), stacks, strict=True):
        shown = np.array([decoded(getattr(pair, kind)) for pair in pairs])
        images = shrink(mrcfile.read(stack)[[pair.row - 1 for pair in pairs]], shown.shape[1])
        for one, other in zip(shown, images, strict=True):
            assert np.corrcoef(one.ravel(), other.ravel())[0, 1] > 0.98


@pytest.mark.parametrize("case", ["usual", "halves", "states", "volumes"])
def test_every_threshold_counts_the_scores_of_the_star_file(results_of, run_of, case):
    scores = starfile.read(run_of(case) / "denoised.star")["particles"]["rlnParticleFigureOfMerit"]
    expected = [(scores >= float(f"{k / 100:.2f}")).sum() for k in range(101)]
    assert threshold.threshold(results_of(case)).kept == expected


def test_the_spectra_are_those_of_the_simulation(results_of, run_of):
    model = results_of("bare").sets[0].stored.pca
    noise, signal = figures.ring_powers(model)
    band, clean = model.basis.band, mrcfile.read(run_of("bare").parent / "clean.mrcs")
    truth = band.ring_means((np.abs(band.transform(clean) / band.fold) ** 2).mean(axis=0))
    np.testing.assert_allclose(noise[1:], 1, rtol=0.2)
    np.testing.assert_allclose(signal[1:4], truth[1:4], rtol=0.2)


def test_the_shifts_are_given_as_x_and_y_in_angstroms(editable):
    editable["sets/0/shift"][:] = [0.05, -0.1]
    where, distance = figures.shifts(Results(editable))
    assert "x = −32, y = 16 Å" in where.caption
    assert "within 36 Å" in distance.caption
    [cell] = [trace.path for trace in where.traces if trace.path]
    across, down = map(float, re.match(r"M(\S+) ([\d.]+)", cell).groups())
    assert across < 50 < down


def test_pure_noise_looks_blank_and_claims_no_gain(text_of, results_of, decoded):
    assert "No particles were found in these images." in text_of("noise")
    assert "dB" not in text_of("noise")
    assert all(decoded(pair.denoised).std() < 10 for pair in galleries.pairs(results_of("noise")))


def test_a_bare_stack_is_told_what_it_lacks(text_of):
    text = text_of("bare")
    assert "Å" not in text.partition("Raw and denoised")[2]
    for expected in (
        "pixel size unknown",
        "10 px",
        "--landmarks 0 turned them off",
        "the picks are not judged: each scores 0.5",
        "The method wiener uses no graph",
        "Warning. 2 images are faulty",
        "Row 4: not finite Row 8: constant",
    ):
        assert expected in text


def test_half_sets_are_shown_apart(text_of):
    for number in (1, 2):
        for title in ("Half-set", "Spectrum of the harmonics, half-set", "Noise, half-set"):
            assert f"{title} {number}" in text_of("halves")
    assert "Harmonics below λ = 0.5 are kept" in text_of("halves")


@pytest.mark.parametrize("exact", [True, False])
def test_estimated_eigenvalues_are_called_so(editable, words, exact):
    editable["sets/0/filter"].pop("eigenvalues", None)
    group = editable.create_group("sets/0/filter/eigenvalues")
    group["0"], group["1"], group.attrs["exact"] = [0, 0.1, 0.4], np.empty(0), exact
    text = words(render(editable))
    assert "Spectrum of the harmonics" in text
    assert ("Ritz" in text) != exact


def test_an_unknown_gain_is_not_made_up(editable, words):
    summary = json.loads(editable.attrs["summary"])
    summary["filter"]["estimated"] = dict.fromkeys(summary["filter"]["estimated"])
    editable.attrs["summary"] = json.dumps(summary)
    del editable["sets/0/filter"]
    text = words(render(editable))
    assert "the gain is not known" in text
    assert " dB" not in text


def test_the_size_has_a_bound(editable):
    """With the most previews and views, at their largest and incompressible, and long lists."""
    rng, one = np.random.default_rng(0), editable["sets/0"]
    for group, name, data in [
        (editable["preview"], "rows", np.arange(200)),
        (editable["preview"], "drawn", np.arange(200) % 2 == 0),
        (editable["preview"], "images", rng.random((200, 96, 96), np.float32)),
        (one, "views", rng.normal(size=(2000, one["views"].shape[1])).astype(np.complex64)),
    ]:
        del group[name]
        group[name] = data
    editable.attrs["inputs"] = json.dumps(["&" * 2000] * 5000)
    html = render(editable)
    assert len(html.encode()) < 8e6
    assert "and 4,800 more" in html
    assert "Not shown: the rarest 1940" in html


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize("name", [b"/a b/it's $HOME `echo x`;*", b"/a\n\tb'\\!\xff\xc3\xa9f"])
def test_the_shell_reads_a_quoted_path_back(name):
    word = threshold.quoted(os.fsdecode(name))
    assert word.isprintable()
    assert subprocess.check_output(["bash", "-c", f"printf %s {word}"]) == name


def test_a_png_holds_its_pixels(decoded):
    image = np.arange(-10, 290, dtype=np.float32).reshape(15, 20)
    [url] = data_urls(image[None], 0, 255)
    np.testing.assert_allclose(decoded(url), image.clip(0, 255), atol=1e-3)


@pytest.mark.parametrize(
    ("pixel_size", "box", "label", "width"),
    [(1.0, 200, "100 Å", 50), (0.83, 100, "20 Å", 24.1), (None, 64, "20 px", 31.25)],
)
def test_scale_bars_have_round_lengths(pixel_size, box, label, width):
    bar = Ruler(pixel_size).scale_bar(box)
    assert (bar.label, bar.width) == (label, width)


def test_an_axis_can_run_backward():
    assert Axis.linear("y", 0.2, -0.2).marks == [
        (100, "−0.2"), (75, "−0.1"), (50, "0"), (25, "0.1"), (0, "0.2"),
    ]  # fmt: skip
