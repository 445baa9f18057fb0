"""Progress on standard error: a bar on a terminal, a few plain lines in a log."""

import sys
import time
from collections.abc import Generator, Iterator
from typing import TypeVar

T = TypeVar("T")

#: A log gets a line at each tenth of the work, but no more often than this.
SECONDS_BETWEEN_LINES = 30.0
#: The first line waits no longer than this for its tenth.
SECONDS_TO_FIRST_LINE = 60.0


def track(results: Iterator[T], label: str, total: int | None) -> Generator[T, None, None]:
    """Pass `results` through, showing how many of `total` have come, and the time left."""
    if sys.stderr.isatty():
        from tqdm import tqdm

        with tqdm(results, desc=label, total=total, unit="block", leave=False) as bar:
            yield from bar
        return
    say(f"  {label}")
    start = time.monotonic()
    last_time, last_count = start, 0
    for count, result in enumerate(results, 1):
        step = total / 10 if total else last_count
        now = time.monotonic()
        due = count - last_count >= step and now - last_time >= SECONDS_BETWEEN_LINES
        if due or (not last_count and now - start >= SECONDS_TO_FIRST_LINE):
            say(f"  {label}: {_state(count, total, now - start)}")
            last_time, last_count = now, count
        yield result


def _state(count: int, total: int | None, elapsed: float) -> str:
    """How far a pass is, and how long the rest will take at its mean pace so far."""
    if not total:
        return f"{count} blocks"
    if count >= total:
        return "100%"
    return f"{100 * count // total}%, about {_duration(elapsed * (total - count) / count)} left"


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1)} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def say(text: str) -> None:
    """Write a line to standard error, above any bar."""
    if sys.stderr.isatty():
        from tqdm import tqdm

        tqdm.write(text, file=sys.stderr)
    else:
        print(text, file=sys.stderr, flush=True)
