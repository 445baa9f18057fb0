"""Digests that tell whether a result on disk still follows from the input and the settings."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path

from smhdenoise._version import __version__
from smhdenoise.settings import Settings

SAMPLE_BYTES = 4096
SAMPLES_PER_FILE = 5
SAMPLED_FILES = 32


def of_inputs(files: Sequence[Path]) -> str:
    """Each file's place, size and time, and a glance at some, as copies can keep their times."""
    facts = [(os.path.realpath(f), (s := f.stat()).st_size, s.st_mtime_ns) for f in files]
    glances = [of_file(file) for file in files[:: len(files) // SAMPLED_FILES + 1]]
    return _digest([facts, glances])


def of_stage(stage: str, previous: str, settings: Settings) -> str:
    """`previous` is the fingerprint of the stage before, or of the inputs."""
    return _digest([__version__, stage, previous, settings.of_stage(stage)])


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
