"""A run that has no CTF to remove says so."""

import h5py
import pytest

from smhdenoise.report.details import tables
from smhdenoise.report.results import Results


def ctf_rows(directory):
    with h5py.File(directory / "filtered.h5") as file:
        return [r.value for r in tables(Results(file))["Found in the data"] if r.name == "CTF"]


@pytest.fixture
def run(cli, tiny_flags, tmp_path):
    return lambda source: cli("run", source, "-o", tmp_path, *tiny_flags, "-j", 1).stderr


def test_a_bare_stack(run, tiny_star, tmp_path):
    [line] = [line for line in run(tiny_star.with_suffix(".mrcs")).splitlines() if "CTF is" in line]
    assert line.startswith("No CTF is known")
    assert ctf_rows(tmp_path) == ["none known, and none removed"]


def test_images_that_are_corrected_already(run, tiny_star, tmp_path):
    star = tmp_path / "corrected.star"
    names = "".join(f"{i}@{tiny_star.with_suffix('.mrcs')} 1\n" for i in range(1, 201))
    star.write_text(f"data_\nloop_\n_rlnImageName\n_rlnCtfDataAreCtfCorrected\n{names}")
    assert "already corrected" in run(star)
    assert ctf_rows(tmp_path) == ["already corrected in the input"]
