import random

import numpy as np
import pytest
from formats import fuzz
from formats.samples import MODES, images, save_mrc
from hypothesis import given, settings
from hypothesis import strategies as st

from smhdenoise.formats.mrc.files import open_stack
from smhdenoise.formats.star.history import replace_column, restore_column
from smhdenoise.formats.star.reader import read_star
from smhdenoise.formats.star.table import Column
from smhdenoise.formats.star.writer import write_star

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
PIECES = [b" ", b"\t", b"#", b"'", b"_", b"data_", b"loop_", b"001", b"\xc3\xa9", b"\xff", b";"]
values = st.lists(st.sampled_from(PIECES), max_size=4).map(b"".join)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@pytest.mark.parametrize("kind", fuzz.KINDS)
def test_damaged_files_give_a_result_or_a_clear_error(tmp_path, kind):
    valid, rng = fuzz.originals(tmp_path)[kind], random.Random(0)
    assert fuzz.accepts(tmp_path, kind, valid)
    outcomes = [fuzz.accepts(tmp_path, kind, fuzz.damaged(valid, kind, rng)) for _ in range(150)]
    assert not all(outcomes)


@seeded
@given(st.integers(1, 4).flatmap(lambda k: st.lists(st.tuples(*[values] * k), min_size=1)))
def test_any_text_survives_writing_and_reading(folder, rows):
    table = {f"c{i}": Column.of(column) for i, column in enumerate(zip(*rows, strict=True))}
    write_star(folder / "a.star", {"general": table, "particles": table})
    for read in read_star(folder / "a.star").values():
        assert list(zip(*read.values(), strict=True)) == rows


@seeded
@given(st.lists(st.sampled_from([b"1", b"11", b"", b"x", b"-2e1"]), min_size=1, max_size=5))
def test_numbers_are_read_value_by_value(texts):
    expected = [float(text) if text not in (b"", b"x") else np.nan for text in texts]
    np.testing.assert_array_equal(Column.of(texts).numbers(), expected)


@seeded
@given(
    dtype=st.sampled_from([order + kind for order in "<>" for kind in MODES]),
    box=st.integers(1, 20),
    extended=st.binary(max_size=9),
    rows=st.lists(st.integers(0, 5), max_size=12),
)
def test_any_rows_of_any_stack(folder, dtype, box, extended, rows):
    data, rows = images(6, box), np.array(rows, int)
    stack = open_stack(save_mrc(folder / "a.mrcs", data, dtype=dtype, extended=extended))
    np.testing.assert_array_equal(stack.take(rows).read(), data[rows])


@seeded
@given(st.lists(st.none() | values.map(lambda value: Column.of([value])), max_size=12))
def test_replacements_are_undone_in_reverse(columns):
    table, states = {}, []
    for column in columns:
        states.append(dict(table))
        replace_column(table, "rlnX", column)
        assert table.get("rlnX") == column
    for state in reversed(states):
        restore_column(table, "rlnX")
        assert table == state
