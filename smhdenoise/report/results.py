"""What several parts of the report need from a filtered stage file, read once."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.landmarks.fit import LEAST_ENERGY
from smhdenoise.formats.stagefile import read_header
from smhdenoise.pipeline.reconstruct.structure import Structure, structure_of
from smhdenoise.pipeline.store.sets import Store, StoredSet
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

    @property
    def volumes(self) -> list[dict[str, Any]]:
        """The summary of each volume. A file of format 1 lists none."""
        return self.summary["filter"].get("volumes", [])

    @property
    def is_flat(self) -> bool:
        return any(volume.flat for volume in self.stored.volumes)

    @property
    def has_particles(self) -> bool:
        first = self.summary["spca"]
        explained = any(volume["particles"] for volume in self.volumes) or self.is_flat
        return bool(explained or first["landmarks"] or first["signal_energy"] >= LEAST_ENERGY)

    def heading(self, text: str) -> str:
        return f"{text}, {self.title.lower()}" if self.title else text


class Results:
    """A filtered stage file.

    odds, reasons : (n,) in the order of the input.
    judged : whether landmarks or a volume gave any pick a score.
    calibrated : whether decoys have set the odds.
    unjudged : the number of sound picks that got none.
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
        self.reasons = self.store.gather(StoredSet.reasons)
        self.judged = bool(np.isfinite(self.odds).any())
        self.calibrated = all(one.calibrated for one in self.store.sets)
        self.unjudged = int(np.isposinf(self.odds).sum())
        self.sets = [self._set(*item) for item in enumerate(self.store.sets)]

    @property
    def name(self) -> str:
        """What to call the data set."""
        return Path(self.inputs[0] if self.inputs else self.path).name

    @property
    def has_particles(self) -> bool:
        return any(one.has_particles for one in self.sets)

    @property
    def used_volumes(self) -> list[dict[str, Any]]:
        """The summaries of the volumes that have a part in the denoised images."""
        return [volume for one in self.sets for volume in one.volumes if volume["particles"]]

    @cached_property
    def structure(self) -> Structure | None:
        return structure_of(self.store)

    def _set(self, index: int, stored: StoredSet) -> ImageSet:
        return ImageSet(
            f"Half-set {stored.number}" if stored.number else "",
            stored,
            {k: v["sets"][index] if v.get("sets") else {} for k, v in self.summary.items()},
            stored.odds >= 0,
        )
