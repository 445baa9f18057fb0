"""The last stage: from filtered coefficients to images."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import h5py
import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.graph.kernel import phases
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.survey import block_rows
from smhdenoise.pipeline.spca.summary import gather, scores
from smhdenoise.pipeline.store import Coefficients, SteerablePCA, numbered, optional
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

Result = TypeVar("Result")

#: Images per task.
BLOCK = 256
#: What a set stores for each of its images.
PLACEMENT = ("presence", "shift", "angle", "level")


@dataclass(frozen=True)
class Part:
    """The images of one set among a range of rows. `place` is where they go in that range."""

    set: int
    place: Array
    coefficients: Array
    presence: Array
    shift: Array
    angle: Array
    level: Array
    ctf: Array | None


@dataclass(frozen=True)
class Painter:
    """Turns parts into images; small enough to send to a worker."""

    models: list[SteerablePCA]
    box: int
    align: bool
    invert: bool

    def __call__(self, parts: list[Part]) -> Iterator[tuple[int, Array]]:
        """The images of a range of rows, a few at a time, each with its offset in the range."""
        spectra = [self._spectra(part) for part in parts]
        for rows in blocks(sum(len(part.place) for part in parts), block_rows(self.box)):
            images = np.empty((rows.stop - rows.start, self.box, self.box), np.float32)
            # Set by set, so that not even the rounding of one half depends on the other.
            for part, own in zip(parts, spectra, strict=True):
                inside = slice(*np.searchsorted(part.place, [rows.start, rows.stop]))
                painted = self.models[part.set].basis.band.images(own[inside], self.box)
                if len(painted) == len(images):
                    images = painted
                else:
                    images[part.place[inside] - rows.start] = painted
            yield rows.start, images

    def _spectra(self, part: Part) -> Array:
        model, x = self.models[part.set], part.coefficients
        if self.align:
            x = x * phases(-part.angle, model.basis.m)
        u = (model.basis.synthesize(x) + model.mean) * part.presence[:, None]
        if not self.align and part.shift.any():
            u *= model.basis.band.ramps(part.shift)
        restored = model.transfer.restore(u, part.ctf)
        restored[:, 0] += part.level * self.box
        return -restored if self.invert else restored


def _paint(
    shared: tuple[Painter, Callable[[int, Array], Result]], task: tuple[int, list[Part]]
) -> list[Result]:
    painter, write = shared
    start, parts = task
    return [write(start + offset, images) for offset, images in painter(parts)]


class Reconstruction:
    """The denoised images of a filtered stage file, and what describes them."""

    def __init__(self, source: h5py.Group, settings: Settings) -> None:
        particles = source["particles"]
        self.n, self.box = int(particles.attrs["n"]), int(particles.attrs["box"])
        self.pixel_size = float(particles.attrs["pixel_size"]) or None
        self.metadata = particles["metadata"][()].tobytes()
        self.scores = scores(gather(source, "odds"))
        sets = numbered(source["sets"])
        models = [SteerablePCA.read(one) for one in sets]
        self.ctf_removed = "ctf" in particles and settings.ctf == "remove"
        self.phase_flipped = models[0].transfer.phase_flipped and not self.ctf_removed
        self._ctf = None if self.ctf_removed else optional(particles, "ctf")
        self._painter = Painter(models, self.box, settings.align, settings.invert)
        self._coefficients = [Coefficients(one["coefficients"]) for one in sets]
        names = ("rows", *PLACEMENT)
        self._columns: list[dict[str, Any]] = [{k: one[k][()] for k in names} for one in sets]

    def run(
        self, write: Callable[[int, Array], Result], runtime: Runtime, *, local: bool = False
    ) -> list[Result]:
        """Call `write(first row, images)` for all images, and return its results.

        local : whether `write` must run on this machine even if there is a cluster.
        """
        ranges = blocks(self.n, BLOCK)
        tasks = ((rows.start, self._parts(rows)) for rows in ranges)
        run = runtime.local_map if local else runtime.map
        results = run(_paint, tasks, (self._painter, write), "Writing", len(ranges))
        return [result for block in results for result in block]

    def images(self, rows: slice) -> Array:
        """The denoised images of a range of rows."""
        return np.concatenate([images for _, images in self._painter(self._parts(rows))])

    def _parts(self, rows: slice) -> list[Part]:
        parts = []
        for index, columns in enumerate(self._columns):
            own = slice(*np.searchsorted(columns["rows"], [rows.start, rows.stop]))
            if own.stop > own.start:
                where, placement = columns["rows"][own], {k: columns[k][own] for k in PLACEMENT}
                ctf = None if self._ctf is None else self._ctf[where]
                x = self._coefficients[index].read(own)
                parts.append(Part(index, where - rows.start, x, ctf=ctf, **placement))
        return parts


def shrunk(model: SteerablePCA, box: int, original: int) -> SteerablePCA:
    """The model that paints its `original` pixels as `box` pixels, with the same grey levels."""
    basis = model.basis.narrowed(Band.widest(box))
    old, size = model.transfer, len(basis.band)
    noise = old.noise[:size] * (box / original) ** 2
    transfer = replace(old, band=basis.band, noise=noise, common=old.common[:size])
    return replace(model, transfer=transfer, basis=basis, mean=model.mean[:size])


def thumbnails(source: h5py.Group, models: list[SteerablePCA], rows: Array, box: int) -> Array:
    """The denoised images of a few ascending rows, without the CTF, shrunk to `box` pixels.

    models : those of the file's sets.
    """
    parts = []
    for index, one in enumerate(numbered(source["sets"])):
        members = one["rows"][()]
        own = np.minimum(np.searchsorted(members, rows), len(members) - 1)
        place = np.flatnonzero(members[own] == rows)
        if len(place):
            own = own[place]
            x = np.hstack([data[own] for data in numbered(one["coefficients"])])
            parts.append(Part(index, place, x, ctf=None, **{k: one[k][own] for k in PLACEMENT}))
    original = int(source["particles"].attrs["box"])
    painter = Painter([shrunk(model, box, original) for model in models], box, False, False)
    return np.concatenate([images for _, images in painter(parts)])
