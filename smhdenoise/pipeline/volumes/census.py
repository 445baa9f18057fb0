"""How many molecules a set holds, and which picks are whose.

A further molecule is looked for in two ways. Picks whose views no volume explains get a volume of
their own. And a volume that may be a blend of several molecules is split along its first mode. All
the volumes then compete for the picks, and each is refined on those that it wins.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.confirmation import SURE_BODY_FSC, agreement
from smhdenoise.estimators.volume.convergence import LEAST_CHANGE, advantage
from smhdenoise.estimators.volume.fit import FittedVolume
from smhdenoise.estimators.volume.variation.search import Request
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.pipeline.volumes.contest import FEWEST_PARTICLES, Contest, Molecule
from smhdenoise.pipeline.volumes.strangers import (
    LOWEST_BAR,
    bar_for,
    in_unlike_states,
    likeness_at,
)
from smhdenoise.robust import split_in_two
from smhdenoise.validation.significance import (
    SIGNIFICANCE,
    TEMPERING,
    bounded,
    is_significant,
    standard_error,
)
from smhdenoise.validation.suitability import LEAST_SHARE

#: The most molecules. The names of their files are claimed before they are counted.
MOST_MOLECULES = 12
#: A volume of a mixture is refined so many times on the views that it explains best.
PURIFYING_ROUNDS = 3


@dataclass(frozen=True)
class Count:
    """molecules : the commonest first, each on picks of its own; none if there is only one.
    all_alike : whether the picks that looked like another molecule turned out to be the first.
    unsettled : whether many picks hold something that recurs, and that got no volume.
    """

    molecules: list[FittedVolume]
    all_alike: bool = False
    unsettled: bool = False


class Census:
    """fit : gives the rigid volume of a mask of the picks from two new starts, if there is one. It
    is told whether that is the first molecule."""

    def __init__(
        self,
        source: StoredSet,
        fit: Callable[[Array, bool], FittedVolume | None],
        rng: np.random.Generator,
    ) -> None:
        self._fit, self._rng, self._contest = fit, rng, Contest(source, rng)
        self._views, self._held_out = self._contest.views, source.split.held_out
        self._likely, self._all_alike = source.likely_particles & self._contest.sample, False
        self._unsuited, self._only_junk = np.zeros(len(source), bool), False

    def count(self, whole: FittedVolume, unsuited: Array) -> Count:
        """whole : the volume of all sound picks, with its modes.
        unsuited : (n,) mask of those that the graph explains better. In strong images that shows a
            like molecule, of whose evidence the volume finds nearly all.
        """
        self._unsuited = unsuited & self._likely
        self._unsuited &= self._unsuited.sum() >= LEAST_SHARE * self._likely.sum()
        found = [first := self._contest.entered(whole)]
        while len(found) < MOST_MOLECULES:
            if not _any_body(more := self._split(found) or self._further(found) or []):
                break
            found = more
        if len(found) > 1 and len(found := self._needed(self._contest.settled(found))) > 1:
            found = [self._anew(one, k == 0) for k, one in enumerate(found)]
            if len(fits := self._contest.decided(found)) > 1:
                return Count(sorted(fits, key=lambda one: -one.refinement.weights.sum()))
        many = (
            self._views.foreign(first.evidence, LOWEST_BAR).sum()
            >= LEAST_SHARE * self._likely.sum()
        )
        return Count([], self._all_alike, many and not (self._all_alike or self._only_junk))

    def _further(self, found: list[Molecule]) -> list[Molecule] | None:
        """With a molecule for the views that these leave unexplained, if it is borne out."""
        contest = self._contest
        if len(found) == 1 and self._strangers(found).sum() >= contest.fewest:
            found = [self._purified(found[0], contest.sample)]
            if not _any_body(found):  # the strangers may be what kept its two starts apart
                found = [self._anew(found[0], first=True)]
        if not _any_body(found) and self._strangers(found).sum() < LEAST_SHARE * self._likely.sum():
            return None
        strangers = self._strangers(found)
        if strangers.sum() < contest.fewest or not (fitted := self._fit(strangers, False)):
            return None
        further = self._purified(contest.entered(fitted), strangers)
        if _is_known(further, found):
            self._all_alike = True
            return None
        if _is_too_faint(further):
            self._only_junk = True
            return None
        if len(found) > 1 and not _explains_better(further, found, strangers & self._held_out):
            return None
        rivals = contest.round([*found, further])
        return (
            rivals
            if len(rivals) > len(found) and self._is_needed(rivals[-1], rivals[:-1])
            else None
        )

    def _split(self, found: list[Molecule]) -> list[Molecule] | None:
        """With one of them split in two, if the held-out images prefer that."""
        for k, one in enumerate(found):
            found[k], others = replace(one, whole=True), found[:k] + found[k + 1 :]
            if not one.whole and (pair := self._pair(one, others, first=k == 0)):
                rivals = self._contest.round([*others[:k], *pair, *others[k:]])
                if len(rivals) > len(found):
                    return rivals
        return None

    def _pair(self, one: Molecule, others: list[Molecule], first: bool) -> list[Molecule] | None:
        """The two molecules that it is a blend of. They must beat it with its modes, or else each
        half of a motion would pass for a molecule."""
        contest, one = self._contest, self._varied(one)
        if (part := self._part_of(one)) is None:
            return None
        pair = [contest.moved(one, own & one.members) for own in (~part, part)]
        if len(pair := contest.settled(pair, one.members)) < 2:
            return None
        pair = [replace(self._anew(own, first and not k), split=True) for k, own in enumerate(pair)]
        before = self._evidence([*others, one])

        def better(two: list[Molecule]) -> bool:
            gains = self._evidence([*others, *two]) - before
            return is_significant(gains, LEAST_CHANGE * before.mean())

        distinct = _any_body([*others, *pair]) and not _is_known(pair[1], pair[:1])
        return pair if distinct and (better(pair) or better([*map(self._varied, pair)])) else None

    def _varied(self, one: Molecule) -> Molecule:
        """With its modes, if it may be a blend: if no second start has confirmed it."""
        if one.fitted.confirmed or len(one.fitted.model.whole.modes):
            return one
        fitted = one.fitted.with_variation(Request(), self._rng)
        evidence, own = one.evidence.copy(), fitted.refinement
        assert own.fits
        evidence[own.rows] = np.where(one.members[own.rows], own.fits.evidence, -np.inf)
        return replace(one, fitted=fitted, evidence=evidence)

    def _part_of(self, one: Molecule) -> Array | None:
        """A mask of the picks on the rarer side of its main variation, if that may be a second
        molecule: if the sides may have different bodies, or if no second start has confirmed it."""
        refinement = one.fitted.refinement
        part = in_unlike_states(refinement, len(self._likely))
        if not part.any() and len(refinement.model.whole.modes):
            values, sure = refinement.poses.mean_coordinates(), refinement.weights > 0.5
            upper = values[:, 0] >= split_in_two(values[sure, 0])
            sides = [values[sure & side].mean(axis=0) for side in (upper, ~upper)]
            if not one.fitted.confirmed or likeness_at(refinement, sides)[1].coarse < SURE_BODY_FSC:
                part[refinement.rows] = upper ^ (upper[sure].mean() > 0.5)
        least = min((side & self._likely & one.members).sum() for side in (part, ~part))
        return part if least >= self._contest.fewest else None

    def _evidence(self, found: list[Molecule]) -> Array:
        """Of the held-out picks, each of which may hold any of these or be empty."""
        shares = np.array([one.particles for one in found])
        evidence = np.array([one.evidence[self._held_out & self._contest.sample] for one in found])
        return np.logaddexp(
            np.logaddexp.reduce(evidence + np.log(shares / shares.sum())[:, None]), 0
        )

    def _strangers(self, found: list[Molecule]) -> Array:
        foreign = self._views.foreign(np.max([one.evidence for one in found], axis=0))
        return foreign | (self._unsuited & (len(found) == 1))

    def _is_needed(self, one: Molecule, others: list[Molecule]) -> bool:
        """Whether two starts have found its body, or held-out images have asked for it, or enough
        of its picks lie in views that no other volume explains. A molecule that is too rare for a
        map passes the last test, and ice and aggregates do not."""
        evidence = np.max([other.evidence for other in others], axis=0)
        own = (self._views.foreign(evidence, LOWEST_BAR) | self._unsuited) & one.members
        enough = max(FEWEST_PARTICLES, LEAST_SHARE * one.particles)
        shown = one.fitted.confirmation.one_molecule or one.split or own.sum() >= enough
        return bool(shown) and not _is_too_faint(one)

    def _needed(self, found: list[Molecule]) -> list[Molecule]:
        """Without those that later ones have made needless."""
        for k in range(len(found) - 1, 0, -1):
            others = found[:k] + found[k + 1 :]
            if _is_known(found[k], others) or not self._is_needed(found[k], others):
                found = others
        return found

    def _purified(self, one: Molecule, among: Array) -> Molecule:
        """A volume of several molecules fits none. It is refined on the views of a mask of the
        picks that suit it best, until it explains those."""
        for _ in range(PURIFYING_ROUNDS):
            shares = self._views.explained(one.evidence, among)
            if not (own := shares[one.members & np.isfinite(shares)]).size:
                break
            bar = bar_for(shares)
            suited = shares >= min(np.nanquantile(shares, 2 / 3), bar)
            if np.mean(own < bar) < LEAST_SHARE or suited.sum() < FEWEST_PARTICLES:
                break
            one = self._contest.moved(one, suited)
        return one

    def _anew(self, one: Molecule, first: bool) -> Molecule:
        """If no starts have confirmed it on its present picks, two more are made. Their volume is
        taken if it is confirmed or better. If it is the same, what they agree on still counts."""
        if one.fitted.confirmed or one.restarted or not (again := self._fit(one.members, first)):
            return one
        held_out, own = np.flatnonzero(one.members & self._held_out), one.fitted.refinement
        if again.confirmed or advantage(again.refinement, own, held_out)[0] > 0:
            one = self._contest.entered(again)
        elif agreement(one.fitted.model, again.model).holds:
            # Two starts that are flat agree on one view, and that confirms no map.
            found = replace(again.confirmation, of_this_map=not again.flat)
            one = replace(one, fitted=replace(one.fitted, confirmation=found))
        return replace(one, restarted=True)


def _is_too_faint(one: Molecule) -> bool:
    """Whether its picks could as well be empty. Those that a picker's template has chosen hold a
    few nats of it, or of a neighbour's edge. Only a confirmed map makes so little a molecule."""
    own = one.fitted.refinement
    assert own.fits
    evidence = np.average(own.fits.evidence, weights=own.weights)
    return bool(TEMPERING * evidence < SIGNIFICANCE and not one.fitted.confirmed)


def _is_known(one: Molecule, others: list[Molecule]) -> bool:
    return any(agreement(other.fitted.model, one.fitted.model).alike for other in others)


def _explains_better(one: Molecule, others: list[Molecule], jury: Array) -> bool:
    """On a mask of held-out picks. Two rough maps of one rare molecule do not look alike, but they
    explain its picks equally well.

    Few of those are held out, so half the usual margin must do.
    """
    known = np.max([other.evidence[jury] for other in others], axis=0)
    gains = bounded(np.logaddexp(one.evidence[jury], 0) - np.logaddexp(known, 0))
    return bool(gains.mean() > SIGNIFICANCE / 2 * standard_error(gains))


def _any_body(found: list[Molecule]) -> bool:
    """Whether two starts have found the body of one of them. A wrong map leaves views of its own
    molecule unexplained, and two wrong maps fit better than one, so those prove nothing."""
    return any(one.fitted.confirmation.sure_body for one in found)
