"""The picks that may hold another molecule than the volumes found so far."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.confirmation import Agreement, agreement_in_place
from smhdenoise.estimators.volume.manifold import nearest_state
from smhdenoise.estimators.volume.refinement import Refinement
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.robust import weighted_median
from smhdenoise.validation.clues import OUTLINE_FREQUENCY
from smhdenoise.validation.significance import SIGNIFICANCE
from smhdenoise.validation.suitability import LEAST_SHARE

#: A volume finds more evidence in its own molecule's picks than a landmark does, or on real picks
#: nearly as much. A view is foreign if the volumes find less than this share of it. Where they find
#: less than all of it even in their best views, the bar is lower in proportion, down to the second.
FOREIGN, LOWEST_BAR = 0.9, 0.7
#: Ice and aggregates recur too, but are smooth. A rare molecule's view must have this many times
#: the usual view's share of detail.
DETAILED = 0.9


class Views:
    """The picks of a set by their landmarks, which explain any molecule about equally well."""

    def __init__(self, source: StoredSet) -> None:
        self._likely, self._evidence = source.likely_particles, source.evidence
        landmarks, self.numbers = source.landmarks, view_indices(source)
        if landmarks is None:
            self._detailed = np.zeros(0, bool)
            return
        power = np.abs(landmarks) ** 2
        fine = source.pca.basis.band.radius * source.radius > OUTLINE_FREQUENCY
        detail = power @ fine / (power.sum(axis=1) + 1e-30)
        counts = counts_by_view(source, self._likely)
        self._detailed = detail >= DETAILED * weighted_median(detail, counts)

    def smooth(self, among: Array | bool = True) -> Array:
        """Those of a mask of the picks whose views lack detail, unless they are too many to be
        junk."""
        if not len(self._detailed):
            return np.zeros(len(self.numbers), bool)
        smooth = ~self._detailed[self.numbers] & among
        return smooth & ((smooth & self._likely).sum() < LEAST_SHARE * self._likely.sum())

    def explained(self, evidence: Array, among: Array) -> Array:
        """(n,) for each likely particle of a mask: the usual one of this evidence in its view, over
        that of the landmarks. It is NaN for other picks, and in views that have too little."""
        shares = np.full(len(evidence), np.nan)
        for view in range(len(self._detailed)):
            own = (self.numbers == view) & among
            if (
                own.sum() > SIGNIFICANCE
                and (usual := np.median(self._evidence[own])) > SIGNIFICANCE
            ):
                shares[own & self._likely] = np.median(evidence[own]) / usual
        return shares

    def foreign(self, evidence: Array, bar: float | None = None) -> Array:
        """A mask of the picks whose views this (n,) evidence leaves unexplained, and that are no
        junk. In faint images many of a molecule's own views look smooth, but those it explains."""
        shares = self.explained(evidence, np.isfinite(evidence))
        unexplained = shares < (bar or bar_for(shares))
        return unexplained & ~self.smooth(unexplained)


def view_indices(one: StoredSet) -> Array:
    """(n,) each pick's landmark, whether it is mirrored or not; 0 if there are none."""
    return one.view % (1 if (landmarks := one.landmarks) is None else len(landmarks))


def log_priors(counts: Array) -> Array:
    """(molecules, views), up to a constant for each view, from the picks that each molecule has won
    there. The prior odds of a pick are those of its view, which is mostly of one molecule."""
    shares = counts.sum(axis=1, keepdims=True) + 1
    return np.log(counts + shares / shares.sum())


def counts_by_view(one: StoredSet, chosen: Array) -> Array:
    """How many of a mask of the picks each of the `view_indices` has."""
    count = 1 if (landmarks := one.landmarks) is None else len(landmarks)
    return np.bincount(view_indices(one)[chosen], minlength=count)


def bar_for(shares: Array) -> float:
    """Below which a view is foreign, among these from `Views.explained`."""
    best = np.quantile(known, 0.75) if (known := shares[np.isfinite(shares)]).size else 1
    return float(np.clip(FOREIGN**2 * best, LOWEST_BAR, FOREIGN))


def in_unlike_states(one: Refinement, n: int) -> Array:
    """(n,) mask of the picks in those discrete states that do not have the commonest one's body."""
    volume, strangers = one.model.whole, np.zeros(n, bool)
    if not (volume.manifold and volume.manifold.discrete):
        return strangers
    same = np.array([own.one_molecule for own in likeness_at(one, volume.manifold.places)])
    strangers[one.rows] = ~same[nearest_state(volume.manifold.places, one.poses.mean_coordinates())]
    return strangers


def likeness_at(one: Refinement, places: Iterable[Array]) -> list[Agreement]:
    """Of the molecule at each of these coordinates, with the molecule at the first."""
    volume = one.model.whole
    changes = (np.tensordot(place, volume.modes, 1) for place in places)
    states = [replace(volume, density=volume.density + volume.grid.resampled(c)) for c in changes]
    return [agreement_in_place(states[0], state, one.model.radius) for state in states]
