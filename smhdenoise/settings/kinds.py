"""The kinds of value that a setting can take.

Each kind reads a Python value or its spelling in a flag or a YAML file, and raises ValueError or
TypeError for anything else. `expected` completes the sentence "... must be".
"""

import numbers
import os
import re
from typing import Any, Protocol

_UNITS = {"": 1, "K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}


class ValueKind(Protocol):
    metavar: str
    expected: str

    def parse(self, value: Any) -> Any: ...


class Switch:
    metavar = ""
    expected = "true or false"

    def parse(self, value: Any) -> bool:
        word = str(value).lower()
        if word in ("true", "yes", "y", "on", "1"):
            return True
        if word in ("false", "no", "n", "off", "0"):
            return False
        raise ValueError(value)


class Choice:
    def __init__(self, *words: str) -> None:
        self.words = words
        self.metavar = "|".join(words)
        self.expected = f"{', '.join(words[:-1])} or {words[-1]}"

    def parse(self, value: Any) -> str:
        word = value.lower().replace("_", "-") if isinstance(value, str) else value
        return self.words[self.words.index(word)]


class Real:
    """A number from `low` to `high`; `positive` leaves out zero."""

    def __init__(self, metavar: str, low: float, high: float, positive: bool = False) -> None:
        self.metavar, self.low, self.high, self.positive = metavar, low, high, positive
        span = "above 0 and at most" if positive else f"from {low:g} to"
        self.expected = f"a number {span} {high:g}"

    def parse(self, value: Any) -> float:
        if isinstance(value, bool):
            raise TypeError(value)
        number = float(value)
        if not self.low <= number <= self.high or (self.positive and number == 0):
            raise ValueError(value)
        return number


class Whole:
    """A whole number from `low` to `high`, or the one `word`."""

    def __init__(self, low: int, high: int, word: str | None = None) -> None:
        self.low, self.high, self.word = low, high, word
        self.metavar = f"N|{word}" if word else "N"
        self.expected = f"a whole number from {low} to {high}" + (f", or {word}" if word else "")

    def parse(self, value: Any) -> int | str:
        if self.word and str(value).lower() == self.word:
            return self.word
        if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value):
            raise ValueError(value)  # 10.000 is ten, or ten thousand
        number = float(value)
        if isinstance(value, bool) or not (number.is_integer() and self.low <= number <= self.high):
            raise ValueError(value)
        return int(number)


class Size:
    metavar = "SIZE"
    expected = "a size of at least 64M, with its unit, such as 800M or 16G"

    def parse(self, value: Any) -> int:
        if isinstance(value, numbers.Real):
            size = int(float(value))
        elif match := re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:([KMGT])I?)?B?", str(value).upper()):
            size = int(float(match[1]) * _UNITS[match[2] or ""])
        else:
            raise ValueError(value)
        if size < 64 * _UNITS["M"]:
            raise ValueError(value)
        return size


class PointGroup:
    metavar = "GROUP"
    expected = "a point group: C1 to C99, D1 to D99, T, O, I, or I1 to I4"

    def parse(self, value: Any) -> str:
        match = re.fullmatch(r"([CD][1-9][0-9]?|T|O|I[1-4]?)", str(value).upper())
        if match is None:
            raise ValueError(value)
        return "I" if match[1] == "I2" else match[1]  # as in RELION, the two are one frame


class Text:
    def __init__(self, metavar: str, expected: str) -> None:
        self.metavar, self.expected = metavar, expected

    def parse(self, value: Any) -> str:
        text = os.fspath(value)
        if not isinstance(text, str) or not text or "\0" in text:
            raise ValueError(value)
        return text


class Ranges:
    metavar = "RANGES"
    expected = "rows counted from 1, such as 1-1000,2001-"

    def parse(self, value: Any) -> str:
        row_ranges(str(value))
        return "".join(str(value).split()).replace("–", "-")


def row_ranges(text: str) -> list[tuple[int, int | None]]:
    """The first and the last row of each range in `text`, such as `1-1000,1500,2001-`.

    Rows count from 1, and the last is None where a range runs to the end. An en dash serves as a
    hyphen. The ValueError holds the first part that is not a row or an ascending range.
    """
    ranges = []
    for part in text.split(","):
        ends = [end.strip() for end in re.split("[-–]", part, maxsplit=1)]
        if not any(ends) or not all(re.fullmatch("[0-9]{0,18}", end) for end in ends):
            raise ValueError(part.strip())
        first, last = int(ends[0] or 1), int(ends[-1]) if ends[-1] else None
        if first < 1 or (last is not None and last < first):
            raise ValueError(part.strip())
        ranges.append((first, last))
    return ranges


def spell_size(size: int) -> str:
    """`size` bytes in the largest unit that loses nothing, as `Size` reads it."""
    unit = next(unit for unit in reversed(_UNITS) if size % _UNITS[unit] == 0)
    return f"{size // _UNITS[unit]}{unit}"
