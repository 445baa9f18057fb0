"""Temporary HDF5 groups that leave nothing behind."""

import uuid
from pathlib import Path

import h5py

from smhdenoise.runtime.resources import require_disk


def in_memory() -> h5py.File:
    name = f"scratch-{uuid.uuid4().hex}"
    return h5py.File(name, "w", driver="core", backing_store=False, block_size=2**22)


def on_disk(directory: Path, expected_bytes: int) -> h5py.File:
    """A file whose name is removed at once, so that the system frees it however the run ends."""
    require_disk(directory, expected_bytes, "temporary data")
    path = directory / f".scratch.{uuid.uuid4().hex[:12]}.partial"
    try:
        return h5py.File(path, "x", locking=False)
    finally:
        path.unlink(missing_ok=True)
