"""A filtered file of a released format keeps opening, with the meaning of its volume.

These tests use only the commands, so they hold for every later release as they stand.
"""

from pathlib import Path

import mrcfile
import numpy as np
import pytest
import starfile


@pytest.fixture(params=["format2/volume", "format2/draft", "format3/volume"])
def released(request):
    return Path(__file__).parent / request.param


def test_reconstruct_gives_the_released_stack_maps_and_poses(cli, released, tmp_path):
    cli("reconstruct", released / "filtered.h5", "-o", tmp_path / "denoised.mrcs")
    for name in ("denoised.mrcs", "denoised_volume.mrc", "denoised_mode1.mrc"):
        actual, expected = (mrcfile.read(folder / name) for folder in (tmp_path, released))
        assert np.linalg.norm(actual - expected) < 1e-3 * np.linalg.norm(expected), name
    actual, expected = (
        starfile.read(folder / "denoised_poses.star")["particles"].select_dtypes("number")
        for folder in (tmp_path, released)
    )
    np.testing.assert_allclose(actual[expected.columns], expected, atol=0.01)


def test_report_reads_the_filtered_file(cli, released, tmp_path):
    cli("report", released / "filtered.h5", "-o", tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8").rstrip().endswith("</html>")
