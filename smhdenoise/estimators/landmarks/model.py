"""The finished landmarks: several sets that judge each pick together.

Where the signal is weak, which landmark wins is partly chance. The mean over a few different sets
is a much better estimate than any one of them gives.
"""

from dataclasses import dataclass

import numpy as np

from smhdenoise.alignment.search import ShiftGrid
from smhdenoise.arrays import Array, joined
from smhdenoise.estimators.landmarks.align import Aligner
from smhdenoise.estimators.landmarks.mixture import Landmarks
from smhdenoise.observations.observed import Observations


@dataclass(frozen=True)
class LandmarkPrediction:
    """What the landmarks make of n picks.

    shifts : (n, 2) where the particle lies, (y, x) from the centre, in shares of the box.
    evidence : (n,) in nats, for a particle against noise alone.
    weight : (n,) the probability that the pick is neither empty nor a gross outlier.
    template : (n,) the index of its likeliest template in `LandmarkModel.landmarks`.
    angle : (n,) in radians, which turns that template onto the pick.
    estimate : (n, len(band)) its posterior mean, were it a particle, centred from its shift.
    """

    shifts: Array
    evidence: Array
    weight: Array
    template: Array
    angle: Array
    estimate: Array

    @classmethod
    def without_landmarks(cls, n: int) -> "LandmarkPrediction":
        """n picks taken as centred particles, with no template and no estimate."""
        return cls(
            np.zeros((n, 2), np.float32),
            np.full(n, np.inf, np.float32),
            np.ones(n, np.float32),
            np.full(n, -1, np.int32),
            np.zeros(n, np.float32),
            np.zeros((n, 0), np.complex64),
        )


@dataclass(frozen=True)
class LandmarkModel:
    """aligners : for each fold, the sets of landmarks that were made without it.
    grid : the shifts that are scanned; None if the picks are centred.
    """

    aligners: tuple[tuple[Aligner, ...], ...]
    grid: ShiftGrid | None

    @classmethod
    def of(cls, sets: list[list[Aligner]]) -> "LandmarkModel":
        """From the aligner of each fold, for each set."""
        last = sets[-1][-1]
        reach = last.landmarks.prior.searched_reach
        return cls(tuple(zip(*sets, strict=True)), last.search.shift_grid(reach) if reach else None)

    @property
    def landmarks(self) -> Landmarks:
        """The last set, as held-out and new picks meet it."""
        return self.aligners[-1][-1].landmarks

    def predict(self, images: Observations, folds: Array | None = None) -> LandmarkPrediction:
        """folds : (n,) the fold of each pick, if any had a part in the fit."""
        folds = np.full(len(images), len(self.aligners) - 1) if folds is None else folds
        members = {int(fold): np.flatnonzero(folds == fold) for fold in np.unique(folds)}
        parts = [self._predict(images.take(rows), self.aligners[k]) for k, rows in members.items()]
        found, order = joined(parts), np.argsort(np.concatenate(list(members.values())))
        return LandmarkPrediction(*(values[order] for values in vars(found).values()))

    def _predict(self, images: Observations, aligners: tuple[Aligner, ...]) -> LandmarkPrediction:
        """Estimates and evidence are the means over the sets, and the shift is their medoid."""
        listed = None if self.grid is None else aligners[-1].shortlist(images, self.grid)
        pairs = [(aligner.landmarks, aligner(images, listed)) for aligner in aligners]
        shifts, last = _medoid(np.array([found.fits.shifts for _, found in pairs])), pairs[-1][1]
        return LandmarkPrediction(
            shifts,
            np.array([found.fits.evidence for _, found in pairs], np.float32).mean(axis=0),
            np.mean([own.prior.weights(found.fits) for own, found in pairs], axis=0, dtype="f4"),
            last.template[last.best].astype(np.int32),
            last.angle[last.best],
            np.array([found.mean_spectra(own, shifts) for own, found in pairs]).mean(axis=0),
        )


def _medoid(shifts: Array) -> Array:
    """(n, 2): of each pick's shifts in (n_sets, n, 2), the one that is nearest to the others."""
    apart = np.linalg.norm(shifts[:, None] - shifts, axis=-1).sum(axis=1)
    return shifts[apart.argmin(axis=0), np.arange(shifts.shape[1])]
