"""What the report says and shows of the volume, against the run's own files."""

import json
import re
from contextlib import contextmanager
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import starfile
from scipy import ndimage

from smhdenoise.report import figures
from smhdenoise.report.overview import overview
from smhdenoise.report.page import render
from smhdenoise.report.results import Results
from smhdenoise.report.volume import drawing
from smhdenoise.report.volume.absence import absences
from smhdenoise.report.volume.section import section


@contextmanager
def editing(file, name):
    """A root attribute in JSON, which is written back."""
    value = json.loads(file.attrs[name])
    yield value
    file.attrs[name] = json.dumps(value)


def poses_of(run):
    return starfile.read(run / "denoised_poses.star")["particles"]


def cut_to_the_page(path, bar):
    """The part of a map that the pictures show, going by their scale bar."""
    with mrcfile.open(path) as file:
        side = float(bar.label.split()[0]) * 100 / bar.width / float(file.voxel_size.x)
        assert side == pytest.approx(round(side), abs=0.02)
        return drawing.cropped(file.data.copy(), round(side))


def agreement(picture, image):
    at = (np.indices(picture.shape) - len(picture) // 2) * len(image) / len(picture)
    enlarged = ndimage.map_coordinates(image, at + len(image) // 2, mode="grid-wrap")
    return np.corrcoef(picture.ravel(), enlarged.ravel())[0, 1]


@pytest.mark.parametrize("case", ["states", "volumes"])
def test_the_pictures_are_of_the_written_map_at_the_scale_of_their_bar(
    results_of, run_of, decoded, case
):
    shown = section(results_of(case))
    [portrait] = shown.portraits
    density = cut_to_the_page(run_of(case) / "denoised_volume.mrc", shown.bar)
    for axis, (projection, cut) in enumerate(
        zip(portrait.projections, portrait.sections, strict=True)
    ):
        images = [density.sum(axis=axis), density.take(len(density) // 2, axis)]
        for picture, image in zip((projection, cut), images, strict=True):
            assert agreement(decoded(picture.image), image.T if axis == 1 else image) > 0.99


def test_a_modes_ends_differ_by_the_written_mode(results_of, run_of, decoded):
    shown = section(results_of("states"))
    [panel] = shown.variation.modes
    mode = cut_to_the_page(run_of("states") / "denoised_mode1.mrc", shown.bar)
    mode = drawing.resized(mode, drawing.WORKING)
    expected = drawing.turned(mode, drawing.plainest_view(mode)).sum(axis=0)
    low, high, difference = (decoded(one.image) for one in panel.projections)
    assert agreement(high - low, expected) > 0.98
    assert agreement(difference, expected) > 0.98


def test_the_loop_runs_from_one_end_to_the_other_and_back(results_of, decoded):
    shown = section(results_of("states")).variation
    frames = [decoded(one.image).astype(float) for one in shown.film]
    away = [np.abs(frame - frames[0]).sum() for frame in frames]
    assert len(frames) == 18 and np.argmax(away) == 9 and away[1:9] == away[:9:-1]
    assert (frames[0] == decoded(shown.modes[0].surfaces[0].image)).mean() > 0.99


def test_the_cut_parts_the_two_states(results_of, run_of):
    low, _ = section(results_of("states")).variation.modes[0].selections
    rows = poses_of(run_of("states")).query("rlnParticleFigureOfMerit >= 0.5")
    below = rows["smhMode1"] <= float(low.option.rpartition(":")[2])
    right = (below == (rows["smhTrueState"] == rows["smhTrueState"].min())).mean()
    assert max(right, 1 - right) > 0.9


def test_a_preferred_orientation_is_flagged_beside_the_views(results_of, text_of):
    [volume] = results_of("states").sets[0].volumes
    warning = f"Preferred orientation. The coverage is only {100 * volume['coverage']:.0f} %"
    assert warning in text_of("states")
    assert "Preferred" not in text_of("volumes")
    for case, crowded in (("states", True), ("volumes", False)):
        assert any(one.path for one in section(results_of(case)).disc.shades[-2:]) == crowded


def test_only_half_sets_are_called_independent(text_of):
    assert "FSC between two folds" in text_of("states")
    assert "no measure of resolution" in text_of("states")
    assert "0.143" not in text_of("states").partition("FSC")[2].partition("Modes")[0]
    assert "FSC between the half-sets" in text_of("volumes")
    assert "as independent as the input&#39;s poses were" in text_of("volumes")


def test_the_curve_is_the_stored_fsc(results_of):
    results = results_of("states")
    chart, stored = section(results).fsc, results.sets[0].stored.volumes[0].fsc
    across, down = np.array(re.findall(r"[ML](\S+) ([\d.]+)", chart.traces[0].path), float).T
    np.testing.assert_allclose(across, chart.x.place(np.arange(1, len(stored))), atol=0.01)
    np.testing.assert_allclose(100 - down, chart.y.place(stored[1:]), atol=0.01)


def test_the_hand_is_arbitrary_unless_poses_gave_it(copy_of, text_of, words):
    assert "arbitrary hand" not in text_of("states")
    file = copy_of("states")
    with editing(file, "summary") as summary:
        summary["filter"]["sets"][0]["volumes"][0]["start"] = "views"
    assert "of arbitrary hand" in words(render(file))


@pytest.mark.parametrize("case", ["states", "volumes"])
def test_the_tiles_and_the_table_follow_the_volume(results_of, run_of, text_of, case):
    results, scores = results_of(case), poses_of(run_of(case))["rlnParticleFigureOfMerit"]
    *_, junk, diameter = overview(results).tiles
    assert junk.note.startswith(f"{(scores < 0.5).sum()} of {len(scores)} picks score below 0.5")
    volumes = [one["volumes"][0] for one in results.summary["filter"]["sets"]]
    assert diameter.value == f"{max(one['diameter_angstrom'] for one in volumes):.0f} Å"
    for one in volumes:
        assert f"Particles explained {one['particles']} Started from" in text_of(case)
        assert f"Band limit {one['resolution_angstrom']:.0f} Å" in text_of(case)


def test_a_volume_scores_picks_without_landmarks(text_of):
    assert "how well the volume explains each pick" in text_of("volumes")
    assert "--landmarks 0 turned centring off" in text_of("volumes")


def test_the_shifts_are_the_volumes(copy_of):
    file = copy_of("states")
    file["sets/0/volumes/0"].pop("frame", None)
    file["sets/0/volumes/0/poses/shifts"][...] = [0.05, -0.1]
    where, distance = figures.shifts(Results(file))
    assert "that volume's centre" in where.caption
    assert "within 36 Å" in distance.caption


def test_a_volume_without_a_gain_is_shown_with_a_warning(copy_of, words):
    file = copy_of("states")
    file["sets/0/volumes/0/trust"][:] = 0
    with editing(file, "summary") as summary:
        summary["filter"]["sets"][0]["volumes"][0]["particles"] = 0
    text = words(render(file))
    for expected in ("Not to be trusted.", "Signal diameter", "Mode 1"):
        assert expected in text
    assert "with the volume" not in text
    assert "Preferred orientation." not in text


def test_a_half_set_without_a_volume_is_named(copy_of, words):
    file = copy_of("volumes")
    del file["sets/1/volumes"]
    with editing(file, "summary") as summary:
        summary["filter"]["sets"][0]["volumes"] = []
    text = words(render(file))
    assert "Half-set 1 has no volume: none explained held-out images better" in text
    assert "FSC between two folds, half-set 2" in text


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("usual", "the first stage ran with --no-volume"),
        ("halves", "the method truncate uses none"),
        ("noise", "no particles were found"),
        ("few", "it takes 50 likely particles, and the picks hold 40"),
    ],
)
def test_one_line_says_why_there_is_no_volume(text_of, case, cause):
    assert f"Volume There is no volume: {cause}" in text_of(case)
    assert text_of(case).count("no volume:") == 1


@pytest.mark.parametrize(
    ("flag", "cause"), [(False, "--no-volume turned it off"), (None, "better than the graph did")]
)
def test_the_filter_can_be_the_cause(copy_of, flag, cause):
    file = copy_of("usual")
    with editing(file, "settings") as settings:
        settings["spca"]["volume"], settings["filter"]["volume"] = None, flag
    [line] = absences(Results(file))
    assert cause in line


def test_a_file_of_format_1_is_called_older(words):
    path = Path(__file__).parents[1] / "released/format1/landmarks/filtered.h5"
    with h5py.File(path, locking=False) as file:
        assert "this file is from a version of smhdenoise that fitted none" in words(render(file))


def test_three_molecules_and_eight_modes_are_shown_in_a_bounded_space(copy_of, words):
    file = copy_of("states")
    volumes, rng = file["sets/0/volumes"], np.random.default_rng(0)
    for name, axis in (("0/modes", 0), ("0/poses/coordinates", 2)):
        values = volumes.pop(name)[()].repeat(8, axis)
        volumes[name] = rng.normal(0, values.std(), values.shape).astype(np.float32)
    volumes["0"].pop("states", None)  # which are for one mode
    for number in "12":
        volumes.copy("0", number)
    for number, (first, last) in zip("012", [(0, 150), (150, 250), (250, 300)], strict=True):
        volumes[f"{number}/presence"][:] = 1
        volumes[f"{number}/trust"][:] = np.isin(np.arange(300), range(first, last))
    with editing(file, "summary") as summary:
        summary["filter"]["sets"][0]["volumes"] *= 3
    html = render(file)
    for expected in (
        "Molecule 1 It explains 150 picks",
        "Molecule 2 It explains 100 picks",
        "Molecule 3 It explains 50 picks",
        "Further volume 2",
        "Mode 8",
        "picks that this volume does not explain",
    ):
        assert expected in words(html)
    assert html.index('<section id="views">') - html.index('<section id="volume">') < 1.8e6
