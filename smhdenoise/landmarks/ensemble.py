"""Several sets of landmarks that judge each pick together.

Where the signal is weak, which landmark wins is partly chance. The mean over a few different sets
is a much better estimate than any one of them gives.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.landmarks.align import Aligner
from smhdenoise.landmarks.model import Landmarks, Picks

#: Picks aligned at once.
BATCH = 96
#: The shifts that the wide search hands on.
SHORTLIST = 8


@dataclass(frozen=True)
class Assignment:
    """What is known of each pick.

    shifts : (n, 2) where the particle lies, as a share of the box.
    odds : in nats, that it is a particle and not empty or an outlier.
    template, angle : its likeliest template in the last set, and the angle that turns that onto it.
    estimate : (n, len(band)) its posterior mean, were it a particle, centred by its shift.
    """

    shifts: Array
    odds: Array
    template: Array
    angle: Array
    estimate: Array

    @classmethod
    def unjudged(cls, n: int, width: int) -> "Assignment":
        return cls(
            np.zeros((n, 2), np.float32),
            np.full(n, np.inf, np.float32),
            np.full(n, -1, np.int32),
            np.zeros(n, np.float32),
            np.zeros((n, width), np.complex64),
        )


@dataclass(frozen=True)
class Ensemble:
    """A finished fit.

    aligners : for each fold, the sets of landmarks that were made without it.
    whole : the last set, made from all folds.
    reach, grid : the range and the (G, 2) shifts of the wide search; 0 and None if centred.
    """

    aligners: list[list[Aligner]]
    whole: Landmarks
    reach: float
    grid: Array | None

    def judge(self, picks: Picks, folds: Array) -> Assignment:
        band = self.whole.basis.band
        assignment = Assignment.unjudged(len(picks), len(band))
        for fold, aligners in enumerate(self.aligners):
            members = np.flatnonzero(folds == fold)
            for rows in (members[part] for part in blocks(len(members), BATCH)):
                batch = picks.take(rows)
                if self.grid is not None:
                    listed = aligners[-1].guesser.shortlist(batch, self.grid, SHORTLIST)
                    batch = replace(batch, shifts=listed)
                found = [aligner(batch) for aligner in aligners]
                each = np.array([one.shift[one.best] for one in found])
                apart = np.linalg.norm(each[:, None] - each, axis=-1).sum(axis=1)
                assignment.shifts[rows] = medoid = each[apart.argmin(axis=0), np.arange(len(rows))]
                assignment.odds[rows] = np.mean([one.odds for one in found], axis=0)
                last = found[-1]
                assignment.template[rows] = last.template[last.best]
                assignment.angle[rows] = last.angle[last.best]
                for one, aligner in zip(found, aligners, strict=True):
                    assignment.estimate[rows] += one.mean_spectra(aligner.model, medoid) / len(
                        found
                    )
        return assignment
