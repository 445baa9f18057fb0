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
BATCH = 512
#: The shifts that the global search hands on.
SHORTLIST = 8


@dataclass(frozen=True)
class Assignment:
    """What is known of each pick.

    shifts : (n, 2) where the particle lies, (y, x) from the centre, in shares of the box.
    evidence : (n,) in nats, for a particle against noise alone.
    odds : (n,) the log-odds in nats that it is a particle, and not empty or an outlier.
    template : (n,) the index of its likeliest template in `Ensemble.whole`.
    angle : (n,) in radians, which turns that template onto the pick.
    estimate : (n, len(band)) its posterior mean, were it a particle, centred from its shift.
    """

    shifts: Array
    evidence: Array
    odds: Array
    template: Array
    angle: Array
    estimate: Array

    @classmethod
    def unjudged(cls, n: int, width: int) -> "Assignment":
        """n picks taken as centred particles, with no template and zero (n, width) estimates."""
        return cls(
            np.zeros((n, 2), np.float32),
            np.full(n, np.inf, np.float32),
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
    reach : the radius of the global search, in shares of the box; 0 if the picks are centred.
    grid : (n_shifts, 2) the shifts that it tries; None if the picks are centred.
    """

    aligners: list[list[Aligner]]
    whole: Landmarks
    reach: float
    grid: Array | None

    def judge(self, picks: Picks, folds: Array) -> Assignment:
        """Align each pick with every set of landmarks that was made without its fold.

        folds : (n,) the fold of each pick; any, for a pick that had no part in the fit. A pick
            of no fold, such as −1, stays unjudged.
        Odds and estimates are the means over the sets, and the shift is the medoid of theirs.
        """
        band = self.whole.basis.band
        assignment = Assignment.unjudged(len(picks), len(band))
        for fold, aligners in enumerate(self.aligners):
            members = np.flatnonzero(folds == fold)
            for rows in (members[part] for part in blocks(len(members), BATCH)):
                batch = picks.take(rows)
                if self.grid is not None:
                    listed = aligners[-1].coarse_search.shortlist(batch, self.grid, SHORTLIST)
                    batch = replace(batch, shifts=listed)
                posteriors = [aligner(batch) for aligner in aligners]
                shifts = _medoid(np.array([one.shift[one.best] for one in posteriors]))
                assignment.shifts[rows] = shifts
                assignment.evidence[rows] = np.mean([one.evidence for one in posteriors], axis=0)
                assignment.odds[rows] = np.mean([one.odds for one in posteriors], axis=0)
                last = posteriors[-1]
                assignment.template[rows] = last.template[last.best]
                assignment.angle[rows] = last.angle[last.best]
                for one, aligner in zip(posteriors, aligners, strict=True):
                    mean = one.mean_spectra(aligner.landmarks, shifts)
                    assignment.estimate[rows] += mean / len(aligners)
        return assignment


def _medoid(shifts: Array) -> Array:
    """(n, 2): of each pick's shifts in (n_sets, n, 2), the one that is nearest to the others."""
    apart = np.linalg.norm(shifts[:, None] - shifts, axis=-1).sum(axis=1)
    return shifts[apart.argmin(axis=0), np.arange(shifts.shape[1])]
