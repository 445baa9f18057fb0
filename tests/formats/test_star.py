import gzip
import re

import numpy as np
import pytest
from formats.samples import (
    OPTICS,
    assert_standard_reading,
    images,
    particle_columns,
    project,
    save,
    save_mrc,
    star_text,
)

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.formats.star import reader as star_reader
from smhdenoise.formats.star.reader import read_star

TEXT = star_text(optics=OPTICS, particles=particle_columns())
OLD_COLUMNS = particle_columns() | {
    **dict.fromkeys(["rlnOpticsGroup", "rlnOriginXAngst", "rlnOriginYAngst"]),
    "rlnOriginX": [1, 2, -3, 0],
    "rlnOriginY": [-0.5, 1.5, 2.5, 0],
    "rlnVoltage": [300] * 4,
    "rlnSphericalAberration": [2.7] * 4,
    "rlnAmplitudeContrast": [0.1] * 4,
    "rlnMagnification": [25000] * 4,
    "rlnDetectorPixelSize": [5] * 4,
}
OPTICS_PAIRS = "data_optics\n" + "".join(f"_{k} {v[0]}\n" for k, v in OPTICS.items())
FORMS = {
    "plain": TEXT,
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "ctrl-z": TEXT + "\x1a",
    "bom": "\ufeff" + TEXT.lstrip(),
    "utf-16": TEXT.encode("utf-16"),
    "utf-32": TEXT.encode("utf-32"),
    "latin-1 comment": ("# 2 Å\n" + TEXT).encode("latin-1"),
    "gzip": gzip.compress(TEXT.encode()),
    "tabs": TEXT.replace(" ", "\t"),
    "indented": TEXT.replace("\n", " \n  "),
    "comments": TEXT.replace("\n", " # it's data_x\n# loop_\n"),
    "blank lines": TEXT.replace("\n", "\n\n"),
    "no last newline": TEXT.rstrip(),
    "no column numbers": re.sub(r" #\d+", "", TEXT),
    "wrong column numbers": re.sub(r" #\d+", " #1", TEXT),
    "lower case": re.sub(r"_rln\w+", lambda match: match[0].lower(), TEXT),
    "quotes": re.sub(r"(\d+@\S+) 1", r"""'\1' "1" """, TEXT),
    "unpadded": TEXT.replace("00000", "").replace("300.0 ", "3e2 ").replace("2.0 ", "2 "),
    "format suffix": TEXT.replace("a.mrcs", "a.mrcs:mrcs"),
    "backslashes": TEXT.replace("/", "\\"),
    "particles first": star_text(particles=particle_columns(), optics=OPTICS),
    "optics as pairs": OPTICS_PAIRS + star_text(particles=particle_columns()),
    "relion 5": "data_general\n_rlnTomoSubTomosAre2DStacks 0\n" + TEXT.replace("30001", "50001"),
    "relion 3.0": star_text(**{"": OLD_COLUMNS}),
    "no group column": star_text(
        optics=OPTICS, particles=particle_columns() | {"rlnOpticsGroup": None}
    ),
    "unused group of another size": star_text(
        optics={k: [7, *v] for k, v in OPTICS.items()}, particles=particle_columns()
    ),
}


@pytest.mark.parametrize("chunk", [7, 150, 1 << 19])
@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_read_alike(tmp_path, monkeypatch, form, chunk):
    monkeypatch.setattr(star_reader, "_CHUNK_BYTES", chunk)
    assert_standard_reading(open_particles([save(project(tmp_path), FORMS[form])]))


@pytest.mark.parametrize("folder", ["my données", "a#b", "me@lab", "data_set", "it's", "粒子"])
def test_awkward_paths(tmp_path, folder):
    stack = f"{folder}/a.mrcs"
    save_mrc(tmp_path / stack, images())
    names = [f'"{i}@{stack}"' for i in (1, 2, 3, 4)]
    assert_standard_reading(open_particles([project(tmp_path, rlnImageName=names)]))


def test_values_that_look_like_syntax_stay_values(tmp_path):
    rows = "data_x/1.mrc a#b ''\n_y 'it's so' [1,2]\n\"loop_\" \"#\" 001\n"
    table = read_star(save(tmp_path / "a.star", "data_\nloop_\n_a\n_b\n_c\n" + rows))[""]
    assert {label: list(column) for label, column in table.items()} == {
        "a": [b"data_x/1.mrc", b"_y", b"loop_"],
        "b": [b"a#b", b"it's so", b"#"],
        "c": [b"", b"[1,2]", b"001"],
    }


def test_a_long_table_keeps_its_rows_and_line_numbers(tmp_path):
    n = 90_000
    rows = [f"{i} {i % 7} name_{i:06d}" for i in range(n)]
    head = "data_\nloop_\n_a\n_b\n_c\n"
    table = read_star(save(tmp_path / "a.star", head + "\n".join(rows)))[""]
    np.testing.assert_array_equal(table["a"].numbers(), np.arange(n))
    assert table["c"][n - 1] == b"name_089999"
    rows[50_000:50_002] = ["1 2", "1 2 3 4"]  # the right number of values in all
    with pytest.raises(InputError, match="line 50006: row 50001 of data_ has 2 values for 3"):
        read_star(save(tmp_path / "a.star", head + "\n".join(rows)))


MALFORMED = {
    "lists no particles": "",
    "line 1: expected a block": "My particles\n" + TEXT,
    "binary data": b"\x01\x00\x00\x00" * 50,
    "not valid utf-16": TEXT.encode("utf-16")[:-1],
    "row 4 of data_particles has 7 values for 10 columns.*truncated": TEXT[:-10],
    "row 1 of data_particles has 11 values.*quotes": TEXT.replace("job001", "job 1"),
    "is not closed": TEXT.replace("000002@", '"000002@'),
    "second block named data_optics": TEXT + TEXT,
    "several particle tables": TEXT + star_text(more=particle_columns()),
    "_rlnDefocusU is empty or repeated": TEXT.replace("DefocusV", "DefocusU"),
    "differ only in case": TEXT.replace("DefocusV", "defocusu"),
    "follows the rows": TEXT + "_rlnLate\n",
    "put loop_ above": TEXT.replace("loop_", ""),
    "line of over": "data_\n" + "x" * (1 << 21),
    "more than 1000 columns": "data_\nloop_\n" + "".join(f"_c{i}\n" for i in range(1001)),
    "more than 1000 tables": "".join(f"data_{i}\n_a 1\n" for i in range(1001)),
    "lists micrographs": star_text(micrographs={"rlnMicrographName": ["a.mrc"]}),
    "tomography": "data_general\n_rlnTomoSubTomosAre2DStacks 1\n" + TEXT,
    "optics table without rows": star_text(
        optics={"rlnOpticsGroup": []}, particles=particle_columns()
    ),
}


@pytest.mark.parametrize("message", MALFORMED)
def test_malformed_files_are_refused(tmp_path, message):
    with pytest.raises(InputError, match=f"particles.star.*{message}"):
        open_particles([save(project(tmp_path), MALFORMED[message])])


def test_the_row_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(star_reader, "MAX_PARTICLES", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        open_particles([project(tmp_path)])
