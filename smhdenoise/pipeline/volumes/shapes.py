"""The coordinates of a set that varies, and has no map to show it in."""

from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array, complex_noise, row_blocks
from smhdenoise.estimators.graph.centering import Centering
from smhdenoise.estimators.graph.shapes import MOST_NODES, Shapes
from smhdenoise.estimators.volume.clean_views import moments
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.variation.circumstances import DULL_SHARE, explained_share
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.pipeline.volumes.contest import FEWEST_PARTICLES
from smhdenoise.runtime import Runtime

#: The most harmonics that the data may choose. Higher ones mostly repeat the lower.
MOST_COORDINATES = 3


def add_coordinates(
    source: StoredSet, out: StoredSet, count: int | None, rng: np.random.Generator, runtime: Runtime
) -> None:
    """Store so many, or else those that held-out images bear out and that are not dull."""
    pca, sure, held_out = source.pca, out.odds > 0, source.split.held_out
    nodes = np.sort(rng.permutation(np.flatnonzero(sure & ~held_out))[:MOST_NODES])
    jury = np.flatnonzero(sure & held_out)
    if len(nodes) < FEWEST_PARTICLES or not len(jury) or pca.significant.sum() < 2:
        return
    band, weights, points = pca.basis.band, np.sqrt(pca.wiener), _Points(source.coefficients, out)
    if out.volumes:
        points.means = Centering.of(pca.basis, weights, points.spectra(nodes)).means
    shapes = Shapes.of(points(nodes), pca.basis.m[pca.significant], count or MOST_COORDINATES)
    kept = np.ones(shapes.harmonics.shape[1], bool)
    if not count:
        # The images are centred anew, so of their circumstances only the optics are left.
        poses = Poses.at(np.zeros((len(nodes), 3, 3)), np.zeros((len(nodes), 2)))
        poses = replace(poses, coordinates=shapes.harmonics)
        ctf = None if source.ctf is None else source.ctf[nodes]
        shares = np.array([explained_share(poses, ctf, k) for k in range(len(kept))])
        noise = complex_noise(len(jury), len(band), rng)
        noise = (pca.basis.expand(noise) * weights)[:, pca.significant]
        kept = shapes.borne_out(points(jury), noise) & (shares <= DULL_SHARE)
    if not kept.any():
        return
    shapes = replace(shapes, harmonics=shapes.harmonics[:, kept])
    found = points.placed(shapes, runtime)
    middle, spread = found[sure].mean(axis=0), found[sure].std(axis=0) + 1e-30
    out.fitted.shapes = replace(shapes, harmonics=(shapes.harmonics - middle) / spread)
    out.fitted.shapes_means = points.means
    _store((found - middle) / spread, out)


def place_on_shapes(noisy: Coefficients, out: StoredSet, runtime: Runtime) -> None:
    """Store the coordinates of further images, if the model that `out` holds has any."""
    if shapes := out.fitted.shapes:
        _store(_Points(noisy, out).placed(shapes, runtime), out)


def _store(coordinates: Array, out: StoredSet) -> None:
    out.coordinates = (coordinates * (out.fault == 0)[:, None]).astype(np.float32)


class _Points:
    """The noisy images of a filtered set, as the graph of shapes sees them.

    means : those of a `Centering`, if they are aligned to any.
    """

    def __init__(self, noisy: Coefficients, out: StoredSet) -> None:
        self._noisy, self._filtered, self._pca = noisy, out.coefficients, out.pca
        self._radius, self._count, self.means = out.radius, len(out), out.fitted.shapes_means
        self._flat = (
            out.volumes[0].explained.poses.shifts[:, 0] - out.shift if out.volumes else None
        )

    def spectra(self, rows: Array) -> Array:
        """Centred by a flat specimen's poses, or else on their mass."""
        pca, band = self._pca, self._pca.basis.band
        if self._flat is None:
            views = pca.spectra(self._filtered.read(rows)) * pca.transfer.unwhitening / band.fold
            centers = moments(views, band, self._radius)[0]
        else:
            centers = self._flat[rows]
        return pca.spectra(self._noisy.read(rows)) * band.ramps(-centers)

    def __call__(self, rows: Array) -> Array:
        pca, weights, spectra = self._pca, np.sqrt(self._pca.wiener), self.spectra(rows)
        if self.means is None:
            return (pca.basis.expand(spectra) * weights)[:, pca.significant]
        return Centering(pca.basis, weights, self.means)(spectra)[:, pca.significant]

    def placed(self, shapes: Shapes, runtime: Runtime) -> Array:
        """(n, count) the coordinates of them all."""
        parts = row_blocks(self._count, len(self._pca.basis.band))
        rows = (np.arange(self._count)[part] for part in parts)
        return np.concatenate(runtime.each(lambda own: shapes(self(own)), rows))
