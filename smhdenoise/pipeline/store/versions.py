"""The versions of the stage format, and the migration of older ones."""

from collections.abc import Callable
from typing import Any

#: Settings or summaries, keyed by stage.
ByStage = dict[str, dict[str, Any]]


def _without_volume(settings: ByStage, _: ByStage) -> None:
    """Version 1 kept no spectra for a volume, and drew no samples."""
    for stage in settings.keys() & {"spca", "filter"}:
        settings[stage] |= {"volume": False, "modes": None, "symmetry": "C1"}
    settings["spca"] |= {"poses": True, "sample": None}


def _unchanged(_settings: ByStage, _summary: ByStage) -> None:
    """Versions 2 and 3 lack only members that are optional, such as `fold`."""


FORMAT_VERSION = 4
#: For each older version, the step that brings a file's settings and summaries to the next. Stage
#: files are never rewritten, so a dataset that a version adds is optional to every reader.
MIGRATIONS: dict[int, Callable[[ByStage, ByStage], None]] = {
    1: _without_volume,
    2: _unchanged,
    3: _unchanged,
}


def migrate(version: int, settings: ByStage, summary: ByStage) -> None:
    """Bring what a file of this format version says of itself up to date, in place."""
    for step in range(version, FORMAT_VERSION):
        MIGRATIONS[step](settings, summary)
