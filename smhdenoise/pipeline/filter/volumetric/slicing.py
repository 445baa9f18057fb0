"""The volume's estimate of a block of images, beside the graph's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smhdenoise.arrays import Array, inner, joined
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.logistic import expit
from smhdenoise.pipeline.blend import volume_estimate
from smhdenoise.pipeline.filter.volumetric.fitting import Fitted
from smhdenoise.pipeline.pca import SteerablePCA
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.volume.model import Observations, Poses, Volume
from smhdenoise.volume.poses.posing import Poser
from smhdenoise.volume.poses.posterior import PosePosterior
from smhdenoise.volume.recorded import Recorded, relative_gains
from smhdenoise.volume.refinement import Refinement, odds

#: Images per task.
BLOCK = 192


@dataclass(frozen=True)
class Picked:
    """A block of k images, with what is known of them.

    folds : (k,) 0 or 1. poses : (k, c) from the refinement, or unknown.
    graph : (k, d) the graph's estimate, centred by (k, 2) `shifts` and to be scaled by `presence`.
    """

    images: Recorded
    folds: Array
    poses: Poses
    graph: Array
    shifts: Array
    presence: Array


class PickReader:
    """Gives the `Picked` of ascending rows that a volume was refined on."""

    def __init__(self, graph: StoredSet, refinement: Refinement, limit: float) -> None:
        self._refinement, self._limit = refinement, limit
        self._graph, self._presence = graph.coefficients, graph.presence
        self._shifts = graph.shift + graph.origin

    def __call__(self, rows: Array) -> Picked:
        one = self._refinement
        return Picked(
            one.problem.images.take(rows, self._limit),
            one.problem.folds[rows],
            one.poses[np.searchsorted(one.rows, rows)],
            self._graph.read(rows),
            self._shifts[rows],
            self._presence[rows],
        )


@dataclass(frozen=True)
class Rivalry:
    """How the two estimates of each of k images compare, in units of the noise.

    advantage : (k,) the log-likelihood of the volume's less that of the graph's.
    distance : (k,) between them, squared.
    left : (k, rings) the power that the volume leaves, weighted by the squared gains.
    """

    advantage: Array
    distance: Array
    left: Array


@dataclass(frozen=True)
class Sliced:
    """poses : (k, c) for the volume.
    evidence, odds : (k,) as in `PosePosterior`, and that each pick is such a particle.
    estimates : (2, k, p) those of `blend.BLENDED`, as the u of `imaging.transfer`.
    data, gains : (k, p) such that data = gains·u + unit noise.
    exposed : the share of the box that has that noise, and is not masked.
    """

    poses: Poses
    evidence: Array
    odds: Array
    estimates: Array
    data: Array
    gains: Array
    exposed: float

    def rivalry(self, presence: Array, band: Band) -> Rivalry:
        """presence : (k,) the factor of the graph's estimate."""
        ours, theirs = self.gains * self.estimates
        left = self.gains * (self.data - ours)
        ours *= expit(self.odds).astype(np.float32)[:, None]
        theirs *= presence[:, None]
        return Rivalry(
            inner(ours - theirs, self.data - (ours + theirs) / 2),
            inner(ours - theirs, ours - theirs),
            (left.real**2 + left.imag**2) @ band.rings / self.exposed,
        )


@dataclass(frozen=True)
class Slicer:
    """held_out : for each fold, the poser of the other's volume. whole : the volume of both."""

    held_out: list[Poser]
    whole: Volume
    pca: SteerablePCA
    exposed: float

    @classmethod
    def of(cls, fitted: Fitted, source: StoredSet) -> "Slicer":
        one = fitted.refined.refinement
        held_out = [one.poser(replace(fitted.volume, density=v.density)) for v in one.folds[::-1]]
        return cls(held_out, fitted.volume, source.pca, source.exposed or 1.0)

    @cached_property
    def transfer(self) -> Transfer:
        """In the band in which the two estimates are compared."""
        limit = max(self.whole.grid.limit, self.pca.basis.band.limit)
        return self.held_out[0].transfer.narrowed(limit)

    def __call__(self, picked: Picked) -> Sliced:
        images, transfer, pca = picked.images.observations(self.transfer), self.transfer, self.pca
        found = self._poses(images, picked)
        graph = np.zeros_like(images.data)
        centered = pca.basis.synthesize(picked.graph) + pca.mean
        graph[:, : len(pca.mean)] = centered * pca.basis.band.ramps(picked.shifts)
        estimates = np.stack([volume_estimate(self.whole, found.poses, transfer), graph])
        gains = relative_gains(images, transfer)
        sure = odds(found, self.held_out[0].prior)
        return Sliced(
            found.poses, found.evidence, sure, estimates, images.data, gains, self.exposed
        )

    def _poses(self, images: Observations, picked: Picked) -> PosePosterior:
        """Against the other fold's volume: the whole holds the image's own noise, and would draw
        it to the pose at which it was inserted."""
        own = [np.flatnonzero(picked.folds == fold) for fold in (0, 1)]
        parts = [
            poser(images.take(rows), picked.poses[rows])
            for poser, rows in zip(self.held_out, own, strict=True)
            if len(rows)
        ]
        return joined(parts)[np.argsort(np.concatenate(own))]
