"""The expectation step: each image's posterior over poses, given a volume."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from smhdenoise.alignment.posterior import KEPT_POSES
from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import joined
from smhdenoise.basis.spectral import SPREAD
from smhdenoise.caching import cached_property
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.poses.polish import PosePosterior, polish
from smhdenoise.estimators.volume.poses.search import (
    DETAIL_STEP,
    VIEW_DETAIL,
    GlobalSearch,
    mean_slice_power,
)
from smhdenoise.imaging.band import band_of
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.observed import Observations

#: Poses are fitted in the band that holds this share of what an image says about them.
POSE_INFORMATION = 0.93


@dataclass(frozen=True)
class Poser:
    """A volume and a prior, ready for any number of images.

    radius : of the particle.
    finest : no higher frequency is used to fit a pose.
    doubt : an image with less evidence than this may be in the wrong pose, and is searched again.
    thorough : whether that search is.
    rescan : whether a search scans the shifts of an image again, or tries only those it has.
    """

    volume: Volume
    transfer: Transfer
    radius: float
    prior: Prior
    finest: float = np.inf
    doubt: float = -np.inf
    thorough: bool = False
    rescan: bool = True

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}  # workers rebuild the rest

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The highest frequency of the first step from a search, and that of the last."""
        grid = self.volume.grid
        power = mean_slice_power(self.volume, self.transfer.seen_whitening)
        information = np.cumsum(power * grid.band.radius**2)
        informed = grid.band.radius[
            np.searchsorted(information, POSE_INFORMATION * information[-1])
        ]
        first = min(VIEW_DETAIL / self.radius + SPREAD, grid.limit)
        last = max(min(float(informed) + 1e-6, self.finest), first, self.volume.mode_grid.limit)
        return first, min(last, grid.limit)

    @property
    def limit(self) -> float:
        """The highest frequency that it looks at."""
        searched = VIEW_DETAIL * DETAIL_STEP**self.thorough / self.radius + SPREAD
        return min(max(self.limits[1], searched), self.volume.grid.limit)

    def __call__(self, images: Observations, known: Poses) -> PosePosterior:
        """known : (n, c) the poses so far. An image with no weight in any has only their shift."""
        if self.doubt == np.inf and not self.thorough:
            return self._searched(self._quick, images, known)
        unposed = known.weights[:, 0] == 0
        old, new = np.flatnonzero(~unposed), np.flatnonzero(unposed)
        parts = [self.polish(images.take(old), known[old])] if len(old) else []
        parts += [self._searched(self._quick, images.take(new), known[new])] if len(new) else []
        found = joined(parts)[np.argsort(np.concatenate([old, new]))]
        again = np.flatnonzero((found.fits.evidence < self.doubt) & (self.thorough | ~unposed))
        if not len(again):
            return found
        search, order = self._thorough if self.thorough else self._quick, np.arange(len(images))
        order[again] = len(images) + np.arange(len(again))
        better = self._searched(search, images.take(again), found.poses[again])
        return joined([found, better])[order]

    def polish(self, images: Observations, known: Poses) -> PosePosterior:
        """From (n, c) poses that are nearly right."""
        return self._polished(images, known, [len(band_of(self.limits[1]))] * 2)

    @cached_property
    def _quick(self) -> GlobalSearch:
        return GlobalSearch(self.volume, self.transfer.seen_whitening, self.radius, self.prior)

    @cached_property
    def _thorough(self) -> GlobalSearch:
        whitening = self.transfer.seen_whitening
        return GlobalSearch(self.volume, whitening, self.radius, self.prior, thorough=True)

    def _searched(self, search: GlobalSearch, images: Observations, known: Poses) -> PosePosterior:
        """The better half of the known poses compete with what the search finds."""
        scan, earlier = self.rescan or not known.weights[:, 0].all(), known[:, : KEPT_POSES // 2]
        found = search(images, earlier.shifts[:, : 1 if scan or not search.scans else None], scan)
        earlier = replace(earlier, coordinates=earlier.coordinates[..., :0])
        low, high = (len(band_of(limit)) for limit in self.limits)
        steps = [low, int(np.sqrt(low * high)), high, high]
        return self._polished(images, earlier.beside(found), steps)

    def _polished(self, images: Observations, start: Poses, steps: list[int]) -> PosePosterior:
        images = images.for_signal_of(self.transfer.seen_whitening)
        found = polish(self.volume, images, start, self.prior, steps)
        if copies := self.volume.copies:
            start = found.poses.beside(copies.of(found.poses))
            found = polish(self.volume, images, start, self.prior, steps[-2:])
        return found
