"""Digests that tell whether a result on disk still follows from the input and the settings."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from smhdenoise._version import __version__
from smhdenoise.formats.stagefile import StageHeader
from smhdenoise.jobs.summary import LIMITED
from smhdenoise.settings import Settings
from smhdenoise.settings.schema import APPLY_SETTINGS

SAMPLE_BYTES = 4096
SAMPLES_PER_FILE = 5
SAMPLED_FILES = 32
#: Inputs up to this size in all are read to the end, which takes no time to speak of.
WHOLE_BYTES = 2**26
#: Settings that only say where the inputs are.
PLACES = ("datadir", "focus")


def of_inputs(files: Sequence[Path]) -> str:
    """What tells a change of the files, but not a move of their project.

    Large inputs are known by each file's size and time, and a glance at some, as copies can keep
    their times. The times are in seconds, which is all that some file systems and archives keep.
    """
    facts = [(f.name, (s := f.stat()).st_size, s.st_mtime_ns // 10**9) for f in files]
    if sum(size for _, size, _ in facts) <= WHOLE_BYTES:
        return _digest([hashlib.sha256(file.read_bytes()).hexdigest() for file in files])
    glances = [of_file(file) for file in files[:: len(files) // SAMPLED_FILES + 1]]
    return _digest([facts, glances])


def of_stage(stage: str, previous: str, settings: Settings) -> str:
    """`previous` is the fingerprint of the stage before, or of the inputs."""
    values = {k: v for k, v in settings.of_stage(stage).items() if k not in PLACES}
    return _digest([__version__, stage, previous, values])


def of_model(header: StageHeader) -> str:
    """That of its filter stage, and of the memory if that limited the stage."""
    limits = header.summary["filter"].get(LIMITED)
    return _digest([header.fingerprint, limits]) if limits else header.fingerprint


def applied_flags(settings: Settings) -> dict[str, Any]:
    """The settings of `apply`, without those that only choose the rows or say how to find them."""
    left_out = (*PLACES, "subset", "sample", "names")
    return {name: getattr(settings, name) for name in APPLY_SETTINGS if name not in left_out}


def of_application(model: StageHeader, settings: Settings, version: str = __version__) -> str:
    return _digest([version, of_model(model), applied_flags(settings)])


def of_names(paths: Sequence[str]) -> str:
    """The paths that the STAR files of a run give for their stacks."""
    return _digest(list(paths))


def of_file(path: Path) -> str:
    """The size and a few pieces of a file, the first and the last among them."""
    size = path.stat().st_size
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for piece in range(SAMPLES_PER_FILE):
            file.seek(max(size - SAMPLE_BYTES, 0) * piece // (SAMPLES_PER_FILE - 1))
            digest.update(file.read(SAMPLE_BYTES))
    return digest.hexdigest()[:32]


def _digest(facts: object) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]
