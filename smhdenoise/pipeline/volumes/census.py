"""How many molecules a set holds, and which picks are whose.

A further molecule is looked for among the picks that the volumes so far leave unexplained. All the
volumes then compete for all picks, and each is refined on those that it wins.
"""

import sys  ##
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.confirmation import agreement
from smhdenoise.estimators.volume.convergence import advantage
from smhdenoise.estimators.volume.fit import FittedVolume
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.pipeline.volumes.strangers import FOREIGN, Views, in_unlike_states
from smhdenoise.validation.split import FOLDS
from smhdenoise.validation.suitability import LEAST_SHARE

#: A volume needs this many particles, and a further molecule this share of all as well.
FEWEST_PARTICLES, RAREST = 50, 0.01
#: The most molecules. The names of their files are claimed before they are counted.
MOST_MOLECULES = 12
#: A volume of a mixture is refined so many times on the views that it explains best.
PURIFYING_ROUNDS = 3
#: The most times that all volumes compete at the end. They stop when few picks change sides.
CONTESTS = 3


@dataclass(frozen=True)
class Molecule:
    """evidence : (n,) that its volume finds in each pick of the set; −∞ in a faulty one."""

    fitted: FittedVolume
    evidence: Array

    @property
    def members(self) -> Array:
        """(n,) mask of the picks that it was fitted on."""
        return np.isin(np.arange(len(self.evidence)), self.fitted.refinement.rows)

    @property
    def particles(self) -> float:
        return float(self.fitted.refinement.weights.sum())


@dataclass(frozen=True)
class Count:
    """molecules : the commonest first, each on picks of its own; none if there is only one.
    all_alike : whether the picks that looked like another molecule turned out to be the first.
    unsettled : whether many picks hold something that recurs, and that got no volume.
    """

    molecules: list[Molecule]
    all_alike: bool = False
    unsettled: bool = False


class Census:
    """fit : gives the rigid volume of a mask of the picks, if there is one; of the first molecule
    if it is told so."""

    def __init__(
        self,
        source: StoredSet,
        fit: Callable[[Array, bool], FittedVolume | None],
        rng: np.random.Generator,
    ) -> None:
        self._fit, self._rng, self._views = fit, rng, Views(source)
        self._sound, self._likely = source.fault == 0, source.likely_particles
        self._held_out = source.split.held_out
        self._fewest = max(FEWEST_PARTICLES, RAREST * self._likely.sum())

    def count(self, whole: FittedVolume) -> Count:
        """whole : the volume of all sound picks, with its modes."""
        first, sound = self._molecule(whole), self._sound
        if (strangers := in_unlike_states(whole.refinement, len(sound))).sum() >= self._fewest:
            first = self._molecule(whole.among(np.flatnonzero(sound & ~strangers), self._rng))
        elif self._strangers([first]).sum() >= self._fewest:
            first = self._purified(first, sound)
            strangers = self._strangers([first])
        else:
            return Count([])
        found, same = self._with_further([first], strangers)
        if len(found) > 1 and len(found := self._settled(found, whole)) > 1:
            return Count(sorted(found, key=lambda one: -one.particles))
        return Count([], same, not same and strangers.sum() >= LEAST_SHARE * self._likely.sum())

    def _strangers(self, found: list[Molecule]) -> Array:
        evidence = np.max([one.evidence for one in found], axis=0)
        return self._views.foreign(evidence, mixture=len(found) > 1)

    def _with_further(self, found: list[Molecule], strangers: Array) -> tuple[list[Molecule], bool]:
        """One after another; and whether the last attempt gave a molecule that was known."""
        while len(found) < MOST_MOLECULES and strangers.sum() >= self._fewest:
            print("# strangers", strangers.sum(), file=sys.stderr)  ##
            if not (fitted := self._fit(strangers, False)):
                break
            further = self._purified(self._molecule(fitted), strangers)
            if _is_known(further, found):
                return found, True
            rivals = self._competed([*found, further])
            if len(rivals) <= len(found) or not self._is_needed(rivals[-1], rivals[:-1]):
                break
            found, strangers = rivals, self._strangers(rivals)
        return found, False

    def _is_needed(self, one: Molecule, others: list[Molecule]) -> bool:
        """Whether enough of its picks lie in views that no other volume explains. Or else, as where
        there are no views, whether two starts have confirmed it."""
        evidence = np.max([other.evidence for other in others], axis=0)
        own = self._views.foreign(evidence, mixture=False) & one.members
        print("# needed", own.sum(), one.particles, file=sys.stderr)  ##
        return own.sum() >= max(self._fewest, LEAST_SHARE * one.particles) or one.fitted.confirmed

    def _settled(self, found: list[Molecule], whole: FittedVolume) -> list[Molecule]:
        """When few picks change sides any more, and without those that have become needless."""
        for _ in range(CONTESTS):
            before, found = found, self._competed(found)
            if all(a is b for a, b in zip(before, found, strict=False)):
                break
        for k in range(len(found) - 1, 0, -1):
            others = found[:k] + found[k + 1 :]
            if _is_known(found[k], others) or not self._is_needed(found[k], others):
                found = others
        if len(found) == 1:
            return found
        first, *others = self._competed(found, last=True)
        if not (whole.confirmed and agreement(whole.model, first.fitted.model).holds):
            first = self._anew(first, True)
        return [first, *(one if one.fitted.confirmed else self._anew(one, False) for one in others)]

    def _molecule(self, fitted: FittedVolume) -> Molecule:
        one, evidence = fitted.refinement, np.full(len(self._sound), -np.inf, np.float32)
        assert one.fits
        evidence[one.rows] = one.fits.evidence
        if len(others := np.setdiff1d(np.flatnonzero(self._sound), one.rows)):
            fits = one.among(others).extended(others).posed(label="Competing").fits
            assert fits
            evidence[others] = fits.evidence
        return Molecule(fitted, evidence)

    def _purified(self, one: Molecule, among: Array) -> Molecule:
        """A volume of several molecules fits none. It is refined on the views of a mask of the
        picks that suit it best, until it explains those."""
        for _ in range(PURIFYING_ROUNDS):
            shares = self._views.explained(one.evidence, among)
            if not (own := shares[one.members & np.isfinite(shares)]).size:
                break
            print(
                "# purify",
                np.quantile(own, [0.1, 0.3, 0.5, 0.7, 0.9]).round(2),
                len(own),
                file=sys.stderr,
            )  ##
            suited = shares >= min(np.quantile(shares[np.isfinite(shares)], 2 / 3), FOREIGN)
            if np.mean(own < FOREIGN) < LEAST_SHARE or suited.sum() < FEWEST_PARTICLES:
                break
            one = self._molecule(one.fitted.among(np.flatnonzero(suited), self._rng))
        return one

    def _competed(self, found: list[Molecule], last: bool = False) -> list[Molecule]:
        """Each on the picks that it wins, unless they are nearly those that it had and this is not
        the last time. One that wins too few is dropped."""
        evidence = np.array([one.evidence for one in found])
        best, sure = evidence.argmax(axis=0), evidence.max(axis=0) > 0
        for _ in range(2):
            shares = np.bincount(best[sure], minlength=len(found)) + 1
            best = (evidence + np.log(shares)[:, None]).argmax(axis=0)
        won = [(best == k) & self._sound for k in range(len(found))]
        print("# won", [int((w & sure).sum()) for w in won], file=sys.stderr)  ##
        enough = [
            (own & sure).sum() >= self._fewest and (own & self._held_out).sum() >= FOLDS
            for own in won
        ]
        if not all(enough) and len(found) > 1:
            weakest = int(np.argmin(np.where(enough, np.inf, shares)))
            return self._competed(found[:weakest] + found[weakest + 1 :], last)

        def refined(one: Molecule, own: Array) -> Molecule:
            if not last and ((own != one.members) & sure).sum() < LEAST_SHARE * (own & sure).sum():
                return one
            fitted = one.fitted.among(np.flatnonzero(own), self._rng)
            return replace(one, fitted=fitted) if last else self._molecule(fitted)

        return [refined(one, own) for one, own in zip(found, won, strict=True)]

    def _anew(self, one: Molecule, first: bool) -> Molecule:
        """Its two starts were made on a mixture. Two more are made on its own picks."""
        fitted, again = one.fitted, self._fit(one.members, first)
        c = again and again.confirmation
        print("# again", c and (c.mean, c.coarse, c.outright), file=sys.stderr)  ##
        rows = fitted.refinement.rows
        if again and (
            again.confirmed
            or advantage(again.refinement, fitted.refinement, rows[self._held_out[rows]])[0] > 0
        ):
            print("# taken", file=sys.stderr)  ##
            fitted = again
        else:  # it was not these starts that gave it
            fitted = replace(fitted, confirmation=replace((again or fitted).confirmation, mean=0.0))
        # A class keeps its number and its map even if it is seen from one side only.
        confirmation = (
            replace(fitted.confirmation, mean=0.0) if fitted.flat else fitted.confirmation
        )
        return replace(one, fitted=replace(fitted, flat=False, confirmation=confirmation))


def _is_known(one: Molecule, others: list[Molecule]) -> bool:
    return any(agreement(other.fitted.model, one.fitted.model).alike for other in others)
