"""Fixtures that several test modules use."""

import os
from pathlib import Path

import pytest
from click.testing import CliRunner

from smhdenoise.cli.main import program

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices here are too small to share


@pytest.fixture(scope="session")
def shared():
    """The folder of public data sets beside the checkout. It is not part of the project."""
    path = Path(__file__).resolve().parents[2] / "shared"
    if not (path / "data").is_dir():
        pytest.skip("needs the data sets in ../shared/data")
    return path


@pytest.fixture(scope="session")
def cli():
    """Runs `smhdenoise` in this process, and checks its exit status."""

    def invoke(*arguments, status=0):
        result = CliRunner().invoke(program, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        assert "Unexpected" not in result.stderr
        return result

    return invoke


@pytest.fixture(scope="session")
def tiny_star(cli, tmp_path_factory):
    """The STAR file of a small simulation, beside particles.mrcs and clean.mrcs. Do not change."""
    directory = tmp_path_factory.mktemp("tiny")
    cli("simulate", "-o", directory, "-n", 200, "--box", 24, "--snr", 1)
    return directory / "particles.star"


@pytest.fixture(scope="session")
def tiny_flags():
    """Settings under which a run on `tiny_star` is quick."""
    return ["--landmarks", "0", "--no-volume", "--no-report"]


@pytest.fixture(scope="session")
def tiny_run(cli, tiny_star, tiny_flags, tmp_path_factory):
    """The directory of a run on `tiny_star` with `tiny_flags`. Do not change."""
    directory = tmp_path_factory.mktemp("run")
    cli("run", tiny_star, "-o", directory, *tiny_flags)
    return directory


@pytest.fixture(scope="session")
def volume_star(cli, tmp_path_factory):
    """A simulation of two states, with CTFs and origins, that has a volume. Do not change."""
    directory = tmp_path_factory.mktemp("states")
    conditions = "-n 400 --box 32 --snr 1 --ctf --shift 0.03 --origins --second-state 0.3"
    cli("simulate", "-o", directory, *conditions.split())
    return directory / "particles.star"


@pytest.fixture(scope="session")
def volume_flags():
    return ["--modes", "1", "--no-report"]


@pytest.fixture(scope="session")
def volume_run(cli, volume_star, volume_flags, tmp_path_factory):
    """The directory of a run on one thread, from the poses of `volume_star`. Do not change."""
    directory = tmp_path_factory.mktemp("volume")
    cli("run", volume_star, "-o", directory, *volume_flags, "-j", 1)
    return directory
