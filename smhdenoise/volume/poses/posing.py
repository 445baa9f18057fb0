"""The expectation step: each image's posterior over poses, given a volume."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from smhdenoise.arrays import joined
from smhdenoise.basis.spectral import SPREAD
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.volume.grid import band_of
from smhdenoise.volume.model import Observations, Poses, Prior, Volume
from smhdenoise.volume.poses.posterior import PosePosterior, polish
from smhdenoise.volume.poses.search import QUICK, THOROUGH, GlobalSearch, views
from smhdenoise.volume.recorded import common_gain

#: Poses are fitted in the band that holds this share of what an image says about them.
INFORMATION = 0.93
#: An image's likeliest poses so far that compete with what a new search finds.
REMEMBERED = 2
#: Shifts that spread by less than this share of the box are all alike to a search.
LEAST_MOVE = 0.005


@dataclass(frozen=True)
class Poser:
    """A volume and a prior, ready for any number of images.

    radius : of the particle.
    doubt : an image with less evidence than this may be in the wrong pose, and is searched again.
    thorough : whether that search is.
    finest : no higher frequency is used to fit a pose.
    rescan : whether a search scans the shifts of an image again, or tries only those it has.
    """

    volume: Volume
    transfer: Transfer
    radius: float
    prior: Prior
    doubt: float = -np.inf
    thorough: bool = False
    finest: float = np.inf
    rescan: bool = True

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}  # workers rebuild the rest

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The highest frequency of the first step from a search, and that of the last."""
        grid, band = self.volume.grid, self.volume.grid.band
        power = (np.abs(grid.slices(self.volume.spectrum, views(24))) ** 2).mean(axis=0)
        gain = common_gain(self.transfer)[: len(band)]
        information = np.cumsum(power * (gain * band.radius) ** 2)
        low = min(QUICK.fine / self.radius + SPREAD, grid.limit)
        high = band.radius[np.searchsorted(information, INFORMATION * information[-1])]
        return low, min(
            max(min(float(high) + 1e-6, self.finest), low, self.volume.mode_grid.limit), grid.limit
        )

    @property
    def limit(self) -> float:
        """The highest frequency that it looks at."""
        scanned = (THOROUGH if self.thorough else QUICK).fine / self.radius + SPREAD
        return min(max(self.limits[1], scanned), self.volume.grid.limit)

    def __call__(self, images: Observations, known: Poses) -> PosePosterior:
        """known : (n, c) the poses so far. An image with no weight in any has only their shift."""
        fresh = known.weights[:, 0] == 0
        if self.doubt == np.inf and not self.thorough:
            return self._searched(self._quick, images, known)
        old, new = np.flatnonzero(~fresh), np.flatnonzero(fresh)
        parts = [self.polish(images.take(old), known[old])] if len(old) else []
        parts += [self._searched(self._quick, images.take(new), known[new])] if len(new) else []
        found = joined(parts)[np.argsort(np.concatenate([old, new]))]
        again = np.flatnonzero((found.evidence < self.doubt) & (self.thorough | ~fresh))
        if not len(again):
            return found
        search, order = self._thorough if self.thorough else self._quick, np.arange(len(images))
        order[again] = len(images) + np.arange(len(again))
        better = self._searched(search, images.take(again), found.poses[again])
        return joined([found, better])[order]

    def polish(self, images: Observations, known: Poses, steps: int = 2) -> PosePosterior:
        """From (n, c) poses that are nearly right."""
        count = len(band_of(self.limits[1]))
        return polish(self.volume, images, known, self.prior, [count] * steps)

    @cached_property
    def _quick(self) -> GlobalSearch:
        return GlobalSearch(self.volume, common_gain(self.transfer), self.radius, self.prior, QUICK)

    @cached_property
    def _thorough(self) -> GlobalSearch:
        gain = common_gain(self.transfer)
        return GlobalSearch(self.volume, gain, self.radius, self.prior, THOROUGH)

    def _searched(self, search: GlobalSearch, images: Observations, known: Poses) -> PosePosterior:
        scan = self.rescan or not known.weights[:, 0].all()
        hints = known.shifts[:, : 1 if scan or self.prior.shift < LEAST_MOVE else REMEMBERED]
        found, earlier = search(images, hints, scan), known[:, :REMEMBERED]
        earlier = replace(earlier, coordinates=earlier.coordinates[..., :0])
        low, high = (len(band_of(limit)) for limit in self.limits)
        steps = [low, int(np.sqrt(low * high)), high, high]
        return polish(self.volume, images, earlier.beside(found), self.prior, steps)
