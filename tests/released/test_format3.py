"""The models and the applications of format version 3 keep working."""

import json
import shutil
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import starfile

import smhdenoise
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.simulation import simulate

RELEASED = Path(__file__).parent / "format3"


@pytest.fixture
def project(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "project")


def assert_as_released(directory):
    ours, theirs = (mrcfile.read(d / "denoised.mrcs") for d in (directory, RELEASED / "applied"))
    # Each micrograph's grey scale is found anew, and may differ by less than the error of either.
    truth = simulate(
        n=160, box=20, snr=3, ctf=True, shift=0.03, empty=0.05, second_state=0.3, micrographs=4
    ).projections
    error = np.linalg.norm(theirs - truth)
    assert (
        np.linalg.norm(ours - theirs) < 0.3 * error and np.linalg.norm(ours - truth) < 1.02 * error
    )
    ours, theirs = (
        starfile.read(folder / "denoised_poses.star")["particles"]
        for folder in (directory, RELEASED / "applied")
    )
    assert list(ours) == list(theirs)
    limits = {"rlnParticleFigureOfMerit": 0.1, "smhMode1": 0.1, "smhView": 0, "rlnAngleTilt": 1}
    for label, limit in limits.items():
        assert (abs(ours[label] - theirs[label]) <= limit).mean() > 0.95, label


@pytest.mark.parametrize("name", ["model.h5", "filtered.h5"])
def test_a_model_gives_the_released_results(cli, tmp_path, name):
    cli("apply", RELEASED / "volume" / name, RELEASED / "picks/particles.star", "-o", tmp_path)
    assert_as_released(tmp_path)


def test_a_model_of_two_half_sets_serves_the_library():
    picks = simulate(n=64, box=16, snr=2, halves=True)
    model = smhdenoise.Model.load(RELEASED / "halves/model.h5")
    found = smhdenoise.apply(model, picks.images, half_sets=picks.halves).images
    assert np.linalg.norm(found - picks.clean) < 0.5 * np.linalg.norm(picks.images - picks.clean)


def test_info_shows_a_model_and_an_application(cli):
    for path, stage in {"volume/model.h5": "model", "applied/applied.h5": "applied"}.items():
        shown = json.loads(cli("info", RELEASED / path, "--json").stdout)
        assert (shown["stage"], shown["format_version"]) == (stage, 3)


def test_a_loop_goes_on_after_the_upgrade_and_mixes_no_versions(cli, project):
    summary, out = project / "applied/summary.json", project / "applied"
    command = ["apply", project / "volume/model.h5", project / "picks/particles.star", "-o", out]
    assert "made from another input" in cli(*command, status=1).stderr
    summary.write_text(summary.read_text().replace("/data/project", str(project)))
    assert "other settings" in cli(*command, "--invert", status=1).stderr
    assert "0 rows are done, and 160 new" in cli(*command).stderr
    assert "160 rows are done, and 0 new" in cli(*command).stderr
    assert_as_released(out)


def test_parts_still_join(cli, project):
    parts = [project / name / "denoised.star" for name in ("part1", "part2")]
    said = cli("join", *parts, "-o", project / "all.star").stderr
    assert "whether any are missing is not known" in said
    wanted = np.vstack([mrcfile.read(part.with_suffix(".mrcs")) for part in parts])
    np.testing.assert_array_equal(open_particles([project / "all.star"]).images.read(), wanted)
