"""The coordinates of a set that varies, and has no map to show it in."""

from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array, complex_noise, row_blocks
from smhdenoise.estimators.graph.centering import Centering
from smhdenoise.estimators.graph.shapes import MOST_NODES, Shapes
from smhdenoise.estimators.volume.clean_views import moments
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.variation.circumstances import DULL_SHARE, explained_share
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
    flat = out.volumes[0].explained.poses.shifts[:, 0] - source.shift if out.volumes else None
    band, weights = pca.basis.band, np.sqrt(pca.wiener)

    def spectra(rows: Array) -> Array:
        """Centred by a flat specimen's poses, or else on their mass."""
        if flat is None:
            views = pca.spectra(out.coefficients.read(rows)) * pca.transfer.unwhitening / band.fold
            centers = moments(views, band, source.radius)[0]
        else:
            centers = flat[rows]
        return pca.spectra(source.coefficients.read(rows)) * band.ramps(-centers)

    centering = None if flat is None else Centering(pca.basis, weights, spectra(nodes))

    def points(rows: Array) -> Array:
        x = centering(spectra(rows)) if centering else pca.basis.expand(spectra(rows)) * weights
        return x[:, pca.significant]

    shapes = Shapes(points(nodes), pca.basis.m[pca.significant], count or MOST_COORDINATES)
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
    parts = (np.arange(len(source))[part] for part in row_blocks(len(source), len(pca.basis.band)))
    found = np.concatenate(runtime.each(lambda rows: shapes(points(rows)), parts))[:, kept]
    found = (found - found[sure].mean(axis=0)) / (found[sure].std(axis=0) + 1e-30)
    out.coordinates = (found * (source.fault == 0)[:, None]).astype(np.float32)
