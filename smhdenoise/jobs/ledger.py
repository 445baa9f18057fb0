"""applied.h5: which rows `apply` has done in a directory, and what it found of each."""

import hashlib
from dataclasses import astuple, dataclass, fields, replace
from itertools import islice
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array, joined
from smhdenoise.formats import stagefile
from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.formats.mrc.writer import Stats
from smhdenoise.formats.outputs.columns import Findings
from smhdenoise.formats.stagefile import APPLIED, StageHeader
from smhdenoise.jobs.summary import Summary
from smhdenoise.particles import Particles
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.reconstruct.structure import coordinates_of, structure_of
from smhdenoise.pipeline.reconstruct.views import view_numbers

LEDGER = "applied.h5"
#: The images whose pixels show that the stacks are still the same.
GLANCED_IMAGES = 4


@dataclass(frozen=True)
class Rows:
    """What the STAR files say of n rows, as in `Findings` and `Structure`.

    classes, states, angles, origins : have no columns where the model has none to give.
    """

    scores: Array
    reasons: Array
    originals: Array
    coordinates: Array
    views: Array
    classes: Array
    states: Array
    angles: Array
    origins: Array

    @classmethod
    def of(cls, result: Reconstruction, start: int) -> "Rows":
        """start : the row of the input that the result begins with."""
        store, none = result.store, np.empty((result.n, 0))
        found = structure_of(store)
        has_states = any(own.states is not None for one in store.sets for own in one.maps[:1])
        return cls(
            result.scores,
            result.reasons.astype("S16"),
            store.originals + start,
            coordinates_of(store, found),
            view_numbers(store),
            found.classes[:, None] if found and found.others else none,
            found.states[:, None] if found and has_states else none,
            found.angles if found else none,
            found.origins if found else none,
        )

    def __len__(self) -> int:
        return len(self.scores)

    def followed_by(self, more: "Rows") -> "Rows":
        """Half-sets have models of their own, so some rows may lack a column. They get 0."""

        def widened(one: "Rows", other: "Rows") -> "Rows":
            pairs = zip(vars(one).values(), vars(other).values(), strict=True)
            return Rows(
                *(
                    a if a.ndim == 1 else np.pad(a, ((0, 0), (0, max(b.shape[1] - a.shape[1], 0))))
                    for a, b in pairs
                )
            )

        return joined([widened(self, more), widened(more, self)])

    def findings(self, model: str) -> Findings:
        classes, states = (
            own[:, 0].astype(np.int32) if own.size else None for own in (self.classes, self.states)
        )
        known = self.scores, self.reasons.astype(str), self.originals, self.coordinates, self.views
        return Findings(*known, classes, states, model)


@dataclass(frozen=True)
class Ledger:
    """digest : of the input's rows that are done. stats : of their denoised pixels.
    summary : of all applications so far.
    """

    rows: Rows
    digest: str
    stats: Stats
    summary: Summary

    def write(self, path: Path, header: StageHeader) -> None:
        """header : the model's, with the fingerprint of the model and the settings."""
        with stagefile.create(path) as out:
            out.update(vars(self.rows))
            out.attrs.update(digest=self.digest, stats=astuple(self.stats))
            summary = header.summary | {"filter": self.summary}
            stagefile.write_header(out, replace(header, stage=APPLIED, summary=summary, inputs=[]))

    @classmethod
    def read(cls, path: Path, fingerprint: str) -> "Ledger | None":
        """None if it has another fingerprint."""
        with stagefile.read(path) as (file, header):
            if (header.stage, header.fingerprint) != (APPLIED, fingerprint):
                return None
            rows, (count, *stats) = (
                Rows(*(file[f.name][()] for f in fields(Rows))),
                file.attrs["stats"],
            )
            return cls(
                rows, str(file.attrs["digest"]), Stats(int(count), *stats), header.summary["filter"]
            )


def digest_of(particles: Particles, count: int) -> str:
    """Of the first so many rows: their images' names, their CTFs, their origins and some pixels."""
    digest = hashlib.sha256()
    for name in islice(Metadata.from_bytes(particles.metadata).particles["rlnImageName"], count):
        digest.update(name.rpartition(b"/")[2] + name.partition(b"@")[0] + b"\n")
    glanced = np.unique(np.linspace(0, count - 1, GLANCED_IMAGES).astype(int))
    digest.update(particles.images.take(glanced).read().tobytes())
    for values in (particles.ctf, particles.origins, particles.halves):
        digest.update(b"" if values is None else values[:count].tobytes())
    return digest.hexdigest()
