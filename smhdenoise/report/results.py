"""What several parts of the report need from a filtered stage file, read once."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.formats.stagefile import read_header
from smhdenoise.landmarks.schedule import LEAST_ENERGY
from smhdenoise.pipeline.store import Store, StoredSet
from smhdenoise.report.units import Ruler


@dataclass(frozen=True)
class ImageSet:
    """All images, or one half-set.

    title : empty for all images.
    summary : what the stages recorded about the set, by stage.
    is_particle : (n,) the images with even odds or better.
    """

    title: str
    stored: StoredSet
    summary: dict[str, dict[str, Any]]
    is_particle: Array

    def heading(self, text: str) -> str:
        return f"{text}, {self.title.lower()}" if self.title else text


class Results:
    """A filtered stage file.

    odds : (n,) in the order of the input.
    judged : whether landmarks gave any pick a score.
    """

    def __init__(self, source: h5py.Group) -> None:
        self.source, self.store, header = source, Store(source), read_header(source)
        self.path = Path(source.file.filename).absolute()
        self.version, self.inputs = header.program_version, header.inputs
        self.settings, self.summary = header.settings, header.summary
        self.n, self.box, self.has_ctf = self.store.n, self.store.box, self.store.has_ctf
        self.ruler = Ruler(self.store.pixel_size or None)
        self.method: str = self.settings["filter"]["method"]
        self.odds = self.store.gather(lambda one: one.odds)
        self.judged = bool(np.isfinite(self.odds).any())
        self.sets = [self._set(*item) for item in enumerate(self.store.sets)]

    @property
    def name(self) -> str:
        """What to call the data set."""
        return Path(self.inputs[0] if self.inputs else self.path).name

    @property
    def has_particles(self) -> bool:
        found = (one.summary["spca"] for one in self.sets)
        return any(one["landmarks"] or one["signal_energy"] >= LEAST_ENERGY for one in found)

    def _set(self, index: int, stored: StoredSet) -> ImageSet:
        return ImageSet(
            f"Half-set {stored.number}" if stored.number else "",
            stored,
            {k: v["sets"][index] if v.get("sets") else {} for k, v in self.summary.items()},
            stored.odds >= 0,
        )
