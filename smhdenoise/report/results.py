"""What several parts of the report need from a filtered stage file, read once."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.landmarks.schedule import LEAST_ENERGY
from smhdenoise.pipeline.spca.summary import gather
from smhdenoise.pipeline.store import SteerablePCA
from smhdenoise.report.units import Ruler


@dataclass(frozen=True)
class ImageSet:
    """All images, or one half-set.

    title : empty for all images.
    summary : what the stages recorded about the set, by stage.
    is_particle : (n,) the images with even odds or better.
    """

    title: str
    group: h5py.Group
    model: SteerablePCA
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
        self.source = source
        self.path = Path(source.file.filename).absolute()
        self.version = str(source.attrs["program_version"])
        self.settings: dict[str, dict[str, Any]] = json.loads(source.attrs["settings"])
        self.summary: dict[str, dict[str, Any]] = json.loads(source.attrs["summary"])
        self.inputs: list[str] = json.loads(source.attrs["inputs"])
        particles = source["particles"]
        self.n, self.box = int(particles.attrs["n"]), int(particles.attrs["box"])
        self.ruler = Ruler(float(particles.attrs["pixel_size"]) or None)
        self.has_ctf = "ctf" in particles
        self.method: str = self.settings["filter"]["method"]
        self.odds = gather(source, "odds")
        self.judged = bool(np.isfinite(self.odds).any())
        self.sets = [self._set(*item) for item in enumerate(sorted(source["sets"], key=int))]

    @property
    def name(self) -> str:
        """What to call the data set."""
        return Path(self.inputs[0] if self.inputs else self.path).name

    @property
    def has_particles(self) -> bool:
        found = (one.summary["spca"] for one in self.sets)
        return any(one["landmarks"] or one["signal_energy"] >= LEAST_ENERGY for one in found)

    def _set(self, index: int, number: str) -> ImageSet:
        group = self.source["sets"][number]
        return ImageSet(
            f"Half-set {number}" if int(number) else "",
            group,
            SteerablePCA.read(group),
            {k: v["sets"][index] if v.get("sets") else {} for k, v in self.summary.items()},
            group["odds"][()] >= 0,
        )
