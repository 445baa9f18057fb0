"""applied.h5: which rows `apply` has done in a directory, and what it found of each."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from smhdenoise._version import __version__
from smhdenoise.arrays import Array
from smhdenoise.formats import stagefile
from smhdenoise.formats.outputs.columns import Findings
from smhdenoise.formats.stagefile import APPLIED, StageHeader
from smhdenoise.jobs import fingerprint
from smhdenoise.jobs.identity import Identity, Pixels
from smhdenoise.pipeline.further.stage import verdicts_of
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.reconstruct.structure import coordinates_of, structure_of
from smhdenoise.pipeline.reconstruct.views import view_numbers
from smhdenoise.settings import Settings

LEDGER = "applied.h5"


@dataclass(frozen=True)
class Rows:
    """What the STAR files and the summary say of n rows, as in `Findings` and `Structure`.

    original_ranks : the rank in its micrograph of the row that stands for each: itself, unless it
        is a repeat. Unlike a row's number, that stays right when other micrographs come and go.
    classes, states, angles, origins : have no columns where the model has none to give.
    conditions : records of `CONDITION_DTYPE`. tests, foreign, probabilities : from `verdicts_of`.
    """

    scores: Array
    reasons: Array
    original_ranks: Array
    coordinates: Array
    views: Array
    classes: Array
    states: Array
    angles: Array
    origins: Array
    conditions: Array
    tests: Array
    foreign: Array
    probabilities: Array

    @classmethod
    def of(
        cls, result: Reconstruction, conditions: Array, identity: Identity, rows: Array
    ) -> "Rows":
        """rows : those among all that `identity` knows of which the result is."""
        store, none = result.store, np.empty((result.n, 0))
        found, originals = structure_of(store), rows[store.originals]
        together = identity.labels[originals] == identity.labels[rows]
        has_states = any(own.states is not None for one in store.sets for own in one.maps[:1])
        return cls(
            result.scores,
            result.reasons.astype("S16"),
            identity.ranks[np.where(together, originals, rows)],
            coordinates_of(store, found),
            view_numbers(store),
            found.classes[:, None] if found and found.others else none,
            found.states[:, None] if found and has_states else none,
            found.angles if found else none,
            found.origins if found else none,
            conditions,
            *verdicts_of(store),
        )

    def __getitem__(self, rows: Array) -> "Rows":
        return Rows(*(values[rows] for values in vars(self).values()))

    def findings(self, originals: Array, marks: dict[str, str]) -> Findings:
        classes, states = (
            own[:, 0].astype(np.int32) if own.size else None for own in (self.classes, self.states)
        )
        known = self.scores, self.reasons.astype(str), originals, self.coordinates, self.views
        return Findings(*known, classes, states, marks)


@dataclass(frozen=True)
class Ledger:
    """A row for each image of the denoised stack.

    keys : as in `Identity`, and 0 where the stack may no longer hold the result.
    pixels : of the raw images. statistics : of the denoised ones, for the header of their stack.
    """

    rows: Rows
    keys: Array
    pixels: Pixels
    statistics: Array

    def __len__(self) -> int:
        return len(self.keys)

    def vouching_for(self, kept: Array) -> "Ledger":
        """For only the rows of this (n,) mask."""
        return replace(self, keys=self.keys * kept)

    def write(self, path: Path, model: StageHeader, settings: Settings) -> None:
        own = fingerprint.of_application(model, settings)
        header = replace(
            model, stage=APPLIED, fingerprint=own, inputs=[], program_version=__version__
        )
        with stagefile.create(path) as out:
            out.update(vars(self.rows) | vars(self.pixels))
            out.update(keys=self.keys, statistics=self.statistics)
            stagefile.write_header(out, header)


def read_ledger(path: Path, model: StageHeader, settings: Settings) -> tuple[bool, Ledger | None]:
    """Whether the file is of this model and these settings; and if it is of this version of the
    program too, what it holds. Another version may give other results, and two are never mixed."""
    with stagefile.read(path) as (file, header):
        own = fingerprint.of_application(model, settings, header.program_version)
        ours = (header.stage, header.fingerprint) == (APPLIED, own)
        if not ours or header.program_version != __version__:
            return ours, None
        rows = Rows(*(file[field.name][()] for field in fields(Rows)))
        pixels = Pixels(*(file[field.name][()] for field in fields(Pixels)))
        return True, Ledger(rows, file["keys"][()], pixels, file["statistics"][()])
