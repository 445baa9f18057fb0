"""The lines of a log, under a clock that the test turns."""

from types import SimpleNamespace

import pytest

from smhdenoise.runtime import progress


@pytest.fixture
def log(monkeypatch, capsys):
    """The lines for a pass whose blocks take these times."""
    clock = SimpleNamespace(now=1000.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)

    def work(seconds):
        for duration in seconds:
            clock.now += duration
            yield duration

    def lines(seconds, total):
        assert list(progress.track(work(seconds), "Pass", total)) == seconds
        return [line.removeprefix("  Pass: ") for line in capsys.readouterr().err.splitlines()[1:]]

    return lines


def test_lines_give_the_share_and_the_time_left(log):
    expected = ["25%, about 2 min left", "50%, about 80 s left", "75%, about 60 s left", "100%"]
    assert log([40, 40, 100, 40], 4) == expected


def test_a_long_pass_tells_early_and_then_at_each_tenth(log):
    lines = log([10] * 1000, 1000)
    assert lines[:2] == ["0%, about 2 h 46 min left", "10%, about 2 h 29 min left"]
    assert len(lines) == 10


def test_a_short_pass_says_no_more_than_its_name(log):
    assert log([0.1] * 100, 100) == []


def test_a_pass_of_unknown_length_counts_blocks(log):
    assert log([40] * 5, None) == ["1 blocks", "2 blocks", "4 blocks"]
