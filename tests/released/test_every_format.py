"""Files of every released format version keep opening, with their meaning.

These tests use only the commands, so they hold for every later release as they stand.
"""

import json
import shutil
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import starfile
import yaml

RELEASED = Path(__file__).parent
RUNS = [
    *("format1/landmarks", "format1/halves"),
    *("format2/volume", "format2/halves"),
    *("format3/volume", "format3/halves"),
]
VERSIONS = {"format1": "0.1.0", "format2": "0.2.0", "format3": "0.3.0"}
FILES = {"spca": "spca.h5", "harmonics": "harmonics.h5", "filter": "filtered.h5"}
TWO_STATES = "-n 160 --box 20 --snr 3 --ctf --shift 0.03 --empty 0.05 --second-state 0.3"
#: How the inputs of the adaptive filter's runs were simulated.
PICKS = {
    "format1/landmarks": "-n 120 --box 16 --snr 1 --ctf --shift 0.05 --empty 0.1",
    "format2/volume": TWO_STATES,
    "format3/volume": f"{TWO_STATES} --micrographs 4",
}
SCORE = "rlnParticleFigureOfMerit"


@pytest.fixture(params=RUNS)
def released(request, tmp_path):
    """A copy of one released run, which no command may change."""
    original = RELEASED / request.param
    copy = shutil.copytree(original, tmp_path / request.param)
    yield copy
    for path in original.iterdir():
        assert (copy / path.name).read_bytes() == path.read_bytes()


def particles(path):
    return starfile.read(path)["particles"]


def numbered(names):
    """The number and the stack's bare name of each."""
    return [(int(i), Path(stack).name) for i, stack in (name.split("@") for name in names)]


def agreement_db(stack, released):
    actual, expected = (mrcfile.read(p).astype(float) for p in (stack, released / "denoised.mrcs"))
    assert actual.shape == expected.shape
    return -10 * np.log10(np.sum((actual - expected) ** 2) / np.sum(expected**2) + 1e-20)


def assert_same_tables(star, released, rescored=False):
    actual, expected = starfile.read(star), starfile.read(released / "denoised.star")
    for name, table in expected.items():
        for label, column in table.items():
            if label == SCORE and rescored:  # by a volume that was fitted anew
                assert np.mean((actual[name][label] >= 0.5) == (column >= 0.5)) > 0.97
            elif label == SCORE:
                np.testing.assert_allclose(actual[name][label], column, atol=1e-5)
            elif label == "rlnImageName":  # the stack lies elsewhere now
                assert actual[name][label].tolist() == [f"{i:06d}@{s}" for i, s in numbered(column)]
            elif not label.startswith("smh"):
                assert actual[name][label].tolist() == column.tolist(), label


def assert_is_a_report(path):
    page = path.read_text("utf-8")
    assert "data:image/png" in page and page.rstrip().endswith("</html>")


@pytest.mark.parametrize("stage", FILES)
def test_info_shows_how_a_file_was_made(cli, released, stage):
    path = released / FILES[stage]
    assert f"stage: {stage}" in cli("info", path).stdout
    shown = json.loads(cli("info", path, "--json").stdout)
    assert (shown["stage"], shown["program_version"]) == (stage, VERSIONS[released.parent.name])
    assert shown["inputs"][0].startswith("/data/project/")
    assert shown["summary"]["spca"]["n"] == len(particles(released / "denoised.star"))
    config = yaml.safe_load((released / "config.yaml").read_text("utf-8"))
    assert shown["settings"]["spca"]["band"] == config["band"]


def test_reconstruct_gives_the_released_stack(cli, released, tmp_path):
    stack = tmp_path / "denoised.mrcs"
    cli("reconstruct", released / "filtered.h5", "-o", stack, "--config", released / "config.yaml")
    assert agreement_db(stack, released) > 60
    assert_same_tables(tmp_path / "denoised.star", released)


@pytest.mark.parametrize("flags", [["--ctf", "keep"], ["--align"]], ids=["keep", "align"])
@pytest.mark.parametrize("run", RUNS[::2])
def test_reconstruct_finds_the_ctfs_and_the_views(cli, tmp_path, run, flags):
    stack = tmp_path / "denoised.mrcs"
    cli("reconstruct", RELEASED / run / "filtered.h5", "-o", stack, *flags)
    assert mrcfile.read(stack).any()
    assert agreement_db(stack, RELEASED / run) < 10


def test_report_reads_the_filtered_file(cli, released, tmp_path):
    cli("report", released / "filtered.h5", "-o", tmp_path / "report.html")
    assert_is_a_report(tmp_path / "report.html")


@pytest.mark.parametrize("stage", ["spca", "harmonics"])
def test_going_on_from_a_stage_ends_near_the_released_stack(cli, released, tmp_path, stage):
    source, config = released / FILES[stage], ("--config", released / "config.yaml")
    for later in list(FILES)[list(FILES).index(stage) + 1 :]:
        cli(later, source, "-o", tmp_path / FILES[later], *config)
        source = tmp_path / FILES[later]
    cli("reconstruct", source, "-o", tmp_path / "denoised.mrcs", *config)
    agreement = agreement_db(tmp_path / "denoised.mrcs", released)
    if conditions := PICKS.get(f"{released.parent.name}/{released.name}"):
        # The adaptive filter is fitted anew. It may differ, by less than the error of either.
        cli("simulate", "-o", tmp_path / "picks", *conditions.split())
        ours, theirs = (
            json.loads(cli("score", tmp_path / "picks/projections.mrcs", stack).stdout)["snr_db"]
            for stack in (tmp_path / "denoised.mrcs", released / "denoised.mrcs")
        )
        assert ours > theirs - 0.5 > 10 and agreement > theirs
    else:
        # Rounding can swap two neighbours, which moves the result far less than another method.
        assert agreement > 30
    assert_same_tables(tmp_path / "denoised.star", released, rescored=released.name == "volume")
    cli("report", source, "-o", tmp_path / "report.html")
    assert_is_a_report(tmp_path / "report.html")


@pytest.mark.parametrize("method", ["adaptive", "truncate", "wiener", "spca"])
def test_every_method_filters_on_the_released_graph(cli, released, tmp_path, method):
    cli("filter", released / "harmonics.h5", "-o", tmp_path / "filtered.h5", "--method", method)
    cli("reconstruct", tmp_path / "filtered.h5", "-o", tmp_path / "denoised.mrcs")
    assert agreement_db(tmp_path / "denoised.mrcs", released) > 8


def test_run_keeps_every_value_of_the_config(cli, released, tmp_path):
    cli("simulate", "-o", tmp_path / "picks", "-n", 64, "--box", 16, "--snr", 2, "--halves")
    config, out = released / "config.yaml", tmp_path / "out"
    cli("run", tmp_path / "picks/particles.star", "-o", out, "--config", config)
    given, used = (yaml.safe_load(p.read_text("utf-8")) for p in (config, out / "config.yaml"))
    assert {name: used[name] for name in given} == given


@pytest.mark.parametrize(
    ("images", "label"), [("raw", "rlnImageOriginalName"), ("denoised", "rlnImageName")]
)
def test_select_keeps_the_rows_that_reach_the_score(cli, released, tmp_path, images, label):
    cli("select", released / "denoised.star", "-o", tmp_path / "kept.star", "--images", images)
    rows = particles(released / "denoised.star")
    kept = numbered(particles(tmp_path / "kept.star")["rlnImageName"])
    assert kept and kept == numbered(rows[label][rows[SCORE] >= 0.5])
