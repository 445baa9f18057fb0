"""A mean and its modes on one grid, for each fold and for both, and changes of their basis."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, real_view
from smhdenoise.estimators.volume.density import Copies, Volume
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.estimators.volume.manifold import Manifold
from smhdenoise.estimators.volume.poses.search import VIEWS_PER_DETAIL, views


@dataclass(frozen=True)
class Volumes:
    """rigid : (3, size, size, size) the volume without modes, of fold 0, of fold 1 and of both.
    changes : (3, 1 + modes, size, size, size) what the mean adds to that, and then each mode.
    whitening : (p,) the factors from a slice to what an image sees of it.
    """

    grid: Grid
    rigid: Array
    changes: Array
    whitening: Array
    manifold: Manifold | None = None
    copies: Copies | None = None

    @classmethod
    def of(cls, volumes: list[Volume], grid: Grid, whitening: Array) -> "Volumes":
        """Without modes, from the three volumes."""
        rigid = np.array([grid.resampled(volume.density) for volume in volumes])
        return cls(grid, rigid, np.zeros_like(rigid)[:, None], whitening)

    @property
    def count(self) -> int:
        """The number of modes."""
        return self.changes.shape[1] - 1

    def __getitem__(self, fold: int) -> Volume:
        mean, modes = self.rigid[fold] + self.changes[fold, 0], self.changes[fold, 1:]
        return Volume(self.grid, mean, self.grid, modes, self.manifold, self.copies)

    def on(self, grid: Grid, volumes: list[Volume]) -> "Volumes":
        """On another grid, to which the three rigid volumes are cut anew."""
        changes = np.array([[grid.resampled(one) for one in own] for own in self.changes])
        return replace(
            self, grid=grid, rigid=Volumes.of(volumes, grid, self.whitening).rigid, changes=changes
        )

    def seen(self, densities: Array) -> Array:
        """(k, ...) real: their slices in a few views, whose inner products are an image's."""
        grid, rotations = self.grid, views(VIEWS_PER_DETAIL)
        gain = self.whitening[: len(grid.band)] / np.sqrt(len(rotations))
        slices = [grid.slices(grid.transform(one, -1), rotations) * gain for one in densities]
        return real_view(np.array(slices).reshape(len(densities), -1)).astype(float)

    def metric(self) -> Array:
        """(modes, modes) the inner products of the modes in an image, in noise variances."""
        seen = self.seen(self.changes[2, 1:])
        return seen @ seen.T

    def with_modes(self, modes: Array) -> "Volumes":
        """With further ones, the same in each fold. All coordinates are then Gaussian."""
        more = np.broadcast_to(modes.astype(np.float32), (3, *modes.shape))
        return replace(self, changes=np.concatenate([self.changes, more], axis=1), manifold=None)

    def in_basis(self, origin: Array, axes: Array, manifold: Manifold | None) -> "Volumes":
        """The same in coordinates y, where the present ones are origin + y·axes."""
        matrix = np.zeros((1 + len(axes), 1 + self.count), np.float32)
        matrix[0], matrix[1:, 1:] = np.append(1, origin), axes
        changes = matrix @ self.changes.reshape(3, 1 + self.count, -1)
        changes = changes.reshape(3, len(matrix), *self.rigid.shape[1:])
        return replace(self, changes=changes, manifold=manifold)

    def only(self, kept: Array) -> "Volumes":
        """With these modes alone."""
        manifold = self.manifold and replace(self.manifold, places=self.manifold.places[:, kept])
        return self.in_basis(np.zeros(self.count), np.eye(self.count)[kept], manifold)

    def principal(self) -> "Volumes":
        """Gaussian modes, turned until they are orthogonal in the images; the strongest first."""
        axes = np.linalg.eigh(self.metric())[1].T[::-1]
        return self.in_basis(np.zeros(self.count), axes, None)

    def signed(self) -> "Volumes":
        """With the sign of each mode that makes its largest value positive."""
        signs = np.array([np.copysign(1, m.flat[np.abs(m).argmax()]) for m in self.changes[2, 1:]])
        manifold = self.manifold and replace(self.manifold, places=self.manifold.places * signs)
        return self.in_basis(np.zeros(self.count), np.diag(signs), manifold)


def root(matrix: Array, power: float = 0.5) -> Array:
    """A power of a positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-6 * values[-1] + 1e-30) ** power @ vectors.T
