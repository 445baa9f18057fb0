"""What an input or a stage file holds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from smhdenoise.formats import stagefile
from smhdenoise.formats.inputs.describe import describe
from smhdenoise.settings import Settings

LISTED_INPUTS = 20


def info(files: Sequence[Path], settings: Settings) -> dict[str, Any]:
    """Plain data. An input that can be read but not used has the reason under `error`."""
    if len(files) == 1 and stagefile.is_hdf5(files[0]):
        return _stage_file(files[0])
    datadir = Path(settings.datadir).expanduser() if settings.datadir else None
    return describe(files, datadir=datadir, pixel_size=settings.pixel_size)


def as_text(facts: dict[str, Any]) -> str:
    """The facts for a person, without those that do not apply."""
    shown = {k: v for k, v in facts.items() if v not in (None, [], {}) and k != "error"}
    text = yaml.safe_dump(
        shown, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )
    return text.rstrip()


def _stage_file(path: Path) -> dict[str, Any]:
    with stagefile.read(path) as (file, header):
        return {
            "format": f"{stagefile.FORMAT} stage file",
            "format_version": header.format_version,
            "stage": header.stage,
            "program_version": header.program_version,
            "fingerprint": header.fingerprint,
            "input_count": len(header.inputs),
            "inputs": header.inputs[:LISTED_INPUTS],
            "settings": header.settings,
            "summary": header.summary,
            "datasets": {
                name: f"{data.dtype.name} {data.shape}"
                for name, data in stagefile.datasets(file).items()
            },
        }
