"""`--subset` has one grammar, as a setting and in `open_particles`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smhdenoise import InputError
from smhdenoise.formats.inputs.subset import subset_mask
from smhdenoise.settings import Settings


def rows(text, count=12):
    return (np.flatnonzero(subset_mask(text, count)) + 1).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("5", [5]),
        ("-2,11-", [1, 2, 11, 12]),
        (" 2 - 3 ,\t7 ", [2, 3, 7]),
        ("2–4", [2, 3, 4]),
        ("000002-000003", [2, 3]),
        ("12-" + "9" * 18, [12]),
        ("4,1-2,2", [1, 2, 4]),
    ],
)
def test_the_setting_and_the_reader_select_the_same_rows(text, expected):
    assert rows(text) == rows(Settings(subset=text).subset) == expected


@pytest.mark.parametrize(
    "text", ["", "-", "0", "00-2", "-0", "3-2", "1,", "1 2", "1--2", "1-2-3", "+1", "٣", "9" * 19]
)
def test_both_refuse_what_is_not_a_range(text):
    with pytest.raises(InputError, match=r"^subset must be"):
        Settings(subset=text)
    with pytest.raises(InputError, match="not a row or an ascending range"):
        rows(text)


def test_a_range_must_start_within_the_rows():
    with pytest.raises(InputError, match=r"starts at 13.*within 1-12"):
        rows("1,13-")


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.text("019-–, ", max_size=5))
def test_they_agree_on_any_text(text):
    try:
        spelled = Settings(subset=text).subset
    except InputError:
        with pytest.raises(InputError):
            rows(text, 10**5)
    else:
        assert np.array_equal(subset_mask(text, 10**5), subset_mask(spelled, 10**5))
