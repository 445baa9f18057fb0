"""Progress on standard error: a bar on a terminal, a few plain lines in a log."""

import sys
import time
from collections.abc import Generator, Iterator
from typing import TypeVar

T = TypeVar("T")

#: A log gets a line at each tenth of the work, but no more often than this.
SECONDS_BETWEEN_LINES = 30.0


def track(results: Iterator[T], label: str, total: int | None) -> Generator[T, None, None]:
    """Pass `results` through, showing how many of `total` have come."""
    if sys.stderr.isatty():
        from tqdm import tqdm

        with tqdm(results, desc=label, total=total, unit="block", leave=False) as bar:
            yield from bar
        return
    say(f"  {label}")
    last_time, last_count = time.monotonic(), 0
    for count, result in enumerate(results, 1):
        step = total / 10 if total else last_count
        if count - last_count >= step and time.monotonic() - last_time >= SECONDS_BETWEEN_LINES:
            say(f"  {label}: {count / total:.0%}" if total else f"  {label}: {count} blocks")
            last_time, last_count = time.monotonic(), count
        yield result


def say(text: str) -> None:
    """Write a line to standard error, above any bar."""
    if sys.stderr.isatty():
        from tqdm import tqdm

        tqdm.write(text, file=sys.stderr)
    else:
        print(text, file=sys.stderr, flush=True)
