"""The scores of one stack on disk against another."""

from pathlib import Path
from typing import Any

from smhdenoise.formats.mrc import open_stack
from smhdenoise.scoring import score
from smhdenoise.settings import Settings
from smhdenoise.stages.workspace import runtime_for


def score_files(truth: Path, denoised: Path, settings: Settings) -> dict[str, Any]:
    with runtime_for(settings) as runtime:
        return score(open_stack(truth), open_stack(denoised), runtime)
