"""Volumes compete for the picks, and each is refined on those that it wins."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.fit import FittedVolume
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.pipeline.volumes.strangers import Views, log_priors
from smhdenoise.validation.split import FOLDS
from smhdenoise.validation.suitability import LEAST_SHARE

#: A volume needs this many particles, and a further molecule this share of all as well.
FEWEST_PARTICLES, RAREST = 50, 0.01
#: The molecules are counted on at most so many picks. The others get theirs at the end.
MOST_PICKS = 20_000
#: The most rounds in a row. They stop when few picks change sides.
ROUNDS = 3
#: The rounds in which the picks of a view learn from each other whose they are.
PRIOR_ROUNDS = 8


@dataclass(frozen=True)
class Molecule:
    """members : (n,) mask of the picks of the sample that it was fitted on.
    evidence : (n,) that its volume finds in each pick of the sample; −∞ in the others.
    whole, split, restarted : whether it has withstood a split, has come from one, and has had two
        new starts on its present picks.
    """

    fitted: FittedVolume
    members: Array
    evidence: Array
    whole: bool = False
    split: bool = False
    restarted: bool = False

    @property
    def particles(self) -> float:
        one = self.fitted.refinement
        return float(one.weights[self.members[one.rows]].sum())


class Contest:
    """sample : (n,) mask of the picks that are competed for. fewest : that a molecule must win."""

    def __init__(self, source: StoredSet, rng: np.random.Generator) -> None:
        self.views, self._rng = Views(source), rng
        self._sound, self._held_out = source.fault == 0, source.split.held_out
        # Ice and aggregates would blur the volume of a rare molecule, or get one of their own.
        self._clean = self._sound & ~self.views.smooth()
        self.sample = self._clean & source.sampled
        if len(training := np.flatnonzero(self.sample & ~self._held_out)) > MOST_PICKS:
            self.sample[rng.permutation(training)[MOST_PICKS:]] = False
        self.fewest = max(FEWEST_PARTICLES, RAREST * (source.likely_particles & self.sample).sum())

    def entered(self, fitted: FittedVolume) -> Molecule:
        members = np.isin(np.arange(len(self.sample)), fitted.refinement.rows) & self.sample
        return Molecule(fitted, members, _evidence(fitted, self.sample))

    def moved(self, one: Molecule, members: Array) -> Molecule:
        """Refined on a mask of the picks."""
        fitted = one.fitted.among(np.flatnonzero(members), self._rng)
        return replace(self.entered(fitted), split=one.split)

    def round(self, found: list[Molecule], among: Array | bool = True) -> list[Molecule]:
        """Each on those of a mask of the picks that it wins, unless they are nearly those that it
        had. One that wins too few is dropped."""
        found, won, sure = self._won(found, self.sample & among)
        return [
            one
            if ((own != one.members) & sure).sum() < LEAST_SHARE * (own & sure).sum()
            else self.moved(one, own)
            for one, own in zip(found, won, strict=True)
        ]

    def settled(self, found: list[Molecule], among: Array | bool = True) -> list[Molecule]:
        for _ in range(ROUNDS):
            before, found = found, self.round(found, among)
            if len(found) == len(before) and all(
                a is b for a, b in zip(before, found, strict=True)
            ):
                break
        return found

    def decided(self, found: list[Molecule]) -> list[FittedVolume]:
        """Each volume on all the picks of the set that it wins."""
        if (rest := self._sound & ~self.sample).any():
            found = [
                replace(one, evidence=np.maximum(one.evidence, _evidence(one.fitted, rest)))
                for one in found
            ]
        found, won, _ = self._won(found, self._sound)
        return [
            one.fitted.with_found_symmetry().among(np.flatnonzero(own), self._rng, self._clean)
            for one, own in zip(found, won, strict=True)
        ]

    def _won(
        self, found: list[Molecule], among: Array
    ) -> tuple[list[Molecule], list[Array], Array]:
        """Those that win enough, a mask of each one's picks, and one of the picks that are not
        empty."""
        evidence, view = np.array([one.evidence for one in found]), self.views.numbers
        best, sure = evidence.argmax(axis=0), (evidence.max(axis=0) > 0) & among
        for _ in range(PRIOR_ROUNDS):
            counts = np.zeros((len(found), view.max() + 1))
            np.add.at(counts, (best[sure], view[sure]), 1)
            best = (evidence + log_priors(counts)[:, view]).argmax(axis=0)
        won = [(best == k) & among for k in range(len(found))]
        enough = [
            (own & sure).sum() >= self.fewest and (own & self._held_out).sum() >= FOLDS
            for own in won
        ]
        if all(enough) or len(found) == 1:
            return found, won, sure
        weakest = int(np.argmin(np.where(enough, np.inf, counts.sum(axis=1))))
        return self._won(found[:weakest] + found[weakest + 1 :], among)


def _evidence(fitted: FittedVolume, among: Array) -> Array:
    """(n,) in a mask of the picks, and −∞ elsewhere."""
    one, evidence = fitted.refinement, np.full(len(among), -np.inf, np.float32)
    assert one.fits
    evidence[one.rows] = one.fits.evidence
    if len(others := np.setdiff1d(np.flatnonzero(among), one.rows)):
        fits = one.among(others).extended(others).posed(label="Competing").fits
        assert fits
        evidence[others] = fits.evidence
    return np.where(among, evidence, -np.inf)
