"""A volume that is ready to pose and to predict any picks."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array, joined
from smhdenoise.caching import cached_property
from smhdenoise.estimators.volume.density import Poses, Volume, whitened_slices
from smhdenoise.estimators.volume.poses.polish import PosePosterior
from smhdenoise.estimators.volume.poses.posing import Poser
from smhdenoise.estimators.volume.reconstruction import resolved_frequency
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.observed import Observations
from smhdenoise.runtime import Runtime

#: The disc in which images are compared with the volume, over the radius of the particle's body.
DISC = 1.1
#: Poses are fitted only up to where the folds' FSC falls below this. Beyond it each fold would
#: align to the other's noise, and that noise would come back as detail.
RELIABLE_FSC = 0.8


@dataclass(frozen=True)
class Detail:
    """A volume in the whole band that the images bear out. folds, fsc : as in `VolumeModel`."""

    volume: Volume
    folds: tuple[Volume, Volume]
    fsc: Array


@dataclass(frozen=True)
class VolumeModel:
    """whole : the volume of all training images, with any modes.
    folds : the volume of each half of them. An image is posed against the other half's: the whole
        holds its own noise, which would draw it to the pose at which it was inserted.
    body_radius : of the sphere that holds the particle.
    fsc : between the folds, at 0, 1, 2, ... cycles per box; None for a seed.
    doubt : a new pick with less evidence than this gets a thorough search.
    """

    whole: Volume
    folds: tuple[Volume, Volume]
    transfer: Transfer
    prior: Prior
    body_radius: float
    fsc: Array | None = None
    doubt: float = -np.inf

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}  # workers rebuild the rest

    @property
    def radius(self) -> float:
        return DISC * self.body_radius

    @property
    def finest(self) -> float:
        """The highest frequency at which poses may be fitted."""
        span = self.whole.grid.span
        return np.inf if self.fsc is None else resolved_frequency(self.fsc, span, RELIABLE_FSC)

    @cached_property
    def unseen_by(self) -> list[Volume]:
        """For the images of each fold, the other fold's volume with the modes."""
        return [replace(self.whole, density=other.density) for other in self.folds[::-1]]

    def poser(self, fold: int, **effort: Any) -> Poser:
        """For the images of fold 0 or 1. effort : the last three fields of `Poser`."""
        return Poser(
            self.unseen_by[fold], self.transfer, self.radius, self.prior, self.finest, **effort
        )

    def in_detail(
        self, detail: Detail, transfer: Transfer, runtime: Runtime | None = None
    ) -> "VolumeModel | None":
        """The same with its finest detail, if poses would then be fitted in a wider band.

        transfer : up to the band of that detail, or beyond.
        """
        grid, known = detail.volume.grid, self.whole.grid.limit
        whole = replace(self.whole, grid=grid, density=detail.volume.density)
        transfer = transfer.narrowed(grid.limit)
        fine = replace(self, whole=whole, folds=detail.folds, fsc=detail.fsc, transfer=transfer)
        if min(grid.limit, fine.finest) <= known:
            return None
        limits = (runtime or Runtime(1)).each(lambda poser: poser.limits[1], fine._posers[0])
        return fine if max(limits) > known else None

    @property
    def posed_limit(self) -> float:
        """The highest frequency that `pose` looks at in an image whose poses are known."""
        return max(poser.limits[1] for poser in self._posers[0])

    def pose(self, images: Observations, folds: Array, known: Poses) -> PosePosterior:
        """folds : (n,) 0 or 1; either for an image that took no part.
        known : (n, c) the poses from the fit, which are only polished; or `Poses.unknown`.
        """
        posers = self._posers[not known.weights[:, 0].all()]
        members = [np.flatnonzero(folds == fold) for fold in (0, 1)]
        parts = [
            poser(images.take(rows), known[rows])
            for poser, rows in zip(posers, members, strict=True)
            if len(rows)
        ]
        return joined(parts)[np.argsort(np.concatenate(members))]

    def predict(
        self, images: Observations, folds: Array, known: Poses
    ) -> tuple[PosePosterior, Array]:
        """As `pose`, and the (n, p) estimates where the particles lie, in the images' band."""
        found = self.pose(images, folds, known)
        return found, whitened_slices(self.whole, found.poses, self.transfer, images.data.shape[1])

    @cached_property
    def _posers(self) -> list[list[Poser]]:
        """For each fold's posed images, and for its new ones."""
        efforts: list[dict[str, Any]] = [{}, {"doubt": self.doubt, "thorough": True}]
        return [[self.poser(fold, **effort) for fold in (0, 1)] for effort in efforts]
