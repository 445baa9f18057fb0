"""One STAR file from the parts of a job array."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from smhdenoise.errors import InputError
from smhdenoise.formats.outputs import joining
from smhdenoise.jobs.workspace import require_suffix, workspace
from smhdenoise.settings import Settings


def join(sources: Sequence[Path], output: Path, settings: Settings) -> None:
    require_suffix(output, ".star")
    [(path, times)] = Counter(source.resolve() for source in sources).most_common(1)
    if times > 1:
        raise InputError(f"{path} is given {times} times. Give each part once.")
    with workspace(output.parent, [output.name], settings) as space:
        space.admit(sources)
        warnings: list[str] = []
        with space.outputs.writing(output.name) as [path]:
            count = joining.join(sources, path, final=output, warnings=warnings)
        for warning in warnings:
            space.runtime.warn(warning)
        space.runtime.note(f"Joined {count:,} particles from {len(sources):,} files.")
