"""The scores of one stack on disk against another."""

from pathlib import Path
from typing import Any

from smhdenoise.formats.mrc.files import open_stack
from smhdenoise.jobs.workspace import runtime_for
from smhdenoise.scoring import score
from smhdenoise.settings import Settings


def score_files(truth: Path, denoised: Path, settings: Settings) -> dict[str, Any]:
    with runtime_for(settings) as runtime:
        return score(open_stack(truth), open_stack(denoised), runtime)
