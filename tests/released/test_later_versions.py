"""What this version says and does when it meets the files of format version 1."""

import json
from pathlib import Path

import pytest

from smhdenoise import __version__
from smhdenoise.settings.config import load_config

RELEASED = Path(__file__).parent / "format1/landmarks"
NOTICE = f"smhdenoise 0.1.0, and this is {__version__}, so the results may differ"


def test_info_shows_each_files_own_format_version(cli, tiny_run):
    shown = (cli("info", run / "filtered.h5", "--json").stdout for run in (RELEASED, tiny_run))
    assert [json.loads(text)["format_version"] for text in shown] == [1, 4]


def test_a_volume_that_cannot_be_had_is_explained(cli, tmp_path):
    command = ["filter", RELEASED / "harmonics.h5", "-o", tmp_path / "filtered.h5"]
    assert "volume" not in cli(*command).stderr
    assert "no spectra for a volume" in cli(*command, "--volume", "--overwrite").stderr
    cli("reconstruct", tmp_path / "filtered.h5", "-o", tmp_path / "a.mrcs")
    assert {path.name for path in tmp_path.iterdir()} == {
        "filtered.h5",
        "a.mrcs",
        "a.star",
        "a_views.mrcs",
    }


def test_a_run_from_an_older_config_says_that_results_may_differ(
    cli, tiny_star, tiny_flags, tmp_path
):
    old, new = tmp_path / "old", tmp_path / "new"
    result = cli("run", tiny_star, "-o", old, *tiny_flags, "--config", RELEASED / "config.yaml")
    assert result.stderr.count(NOTICE) == 1
    assert NOTICE in json.loads((old / "summary.json").read_text())["warnings"][0]
    assert load_config(old / "config.yaml").version == __version__
    result = cli("spca", tiny_star, "-o", new / "a.h5", "--config", old / "config.yaml")
    assert "may differ" not in result.stderr


def test_so_does_a_stage_alone(cli, tiny_star, tmp_path):
    config = ["--config", RELEASED / "config.yaml", "--quiet"]
    first = cli("spca", tiny_star, "-o", tmp_path / "a.h5", "--landmarks", 0, *config)
    last = cli("reconstruct", RELEASED / "filtered.h5", "-o", tmp_path / "a.mrcs", *config)
    assert NOTICE in first.stderr and NOTICE in last.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_version_survives_an_editor(tmp_path, encoding):
    text = "# My notes\n" + (RELEASED / "config.yaml").read_text("utf-8")
    (tmp_path / "a.yaml").write_text(text, encoding, newline="\r\n")
    assert load_config(tmp_path / "a.yaml").version == "0.1.0"
