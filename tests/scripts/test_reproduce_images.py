"""The image experiments of `scripts/reproduce`, in the quick mode."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("matplotlib")

SCRIPT = [sys.executable, Path(__file__).parents[2] / "scripts" / "reproduce", "--quick", "-j1"]
NAMES = ["images", "psnr-against-n", "psnr-against-snr", "likelihood", "bases"]


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    directory = tmp_path_factory.mktemp("reproduced")
    subprocess.run([*SCRIPT, "-o", directory, *(f"--only={name}" for name in NAMES)], check=True)
    return directory


def measured(output, name):
    """The numbers of each finding, by the last part of its quantity."""
    rows = json.loads((output / f"{name}.json").read_text())
    return {
        row["quantity"].rpartition(", ")[2]: list(map(float, row["measured"].split(", ")))
        for row in rows
        if row["quantity"].startswith("pSNR")
    }


def test_every_experiment_draws_its_figure(output):
    for name in NAMES:
        assert (output / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_default_beats_wiener_which_beats_spca(output):
    psnr = measured(output, "images")
    assert psnr["default"] > psnr["Wiener"] > psnr["sPCA"]


def test_all_methods_suffer_from_noise(output):
    curves = measured(output, "psnr-against-snr")
    assert len(curves) == 7
    assert all(cleaner > noisier + 1 for cleaner, noisier in curves.values())


def test_graphs_gain_from_more_images_and_from_rotations(output):
    curves = measured(output, "psnr-against-n")
    for name in ("default", "paper.yaml", "steerable graph", "vector diffusion"):
        assert curves[name][-1] > max(curves[name][0], curves["standard graph"][-1])


def test_the_likeliest_point_is_near_the_best_and_the_bases_agree(output):
    for name in ("likelihood", "bases"):
        gap = json.loads((output / f"{name}.json").read_text())[-1]["measured"]
        assert abs(float(gap)) < 1


def test_a_file_that_is_no_map_is_refused(tmp_path):
    (tmp_path / "notes.mrc").write_text("not a map")
    command = [*SCRIPT, "-o", tmp_path, "--map", tmp_path / "notes.mrc"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert "notes.mrc" in result.stderr and "Traceback" not in result.stderr
