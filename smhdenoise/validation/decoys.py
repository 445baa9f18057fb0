"""Decoys: made-up picks of each kind, which show what the clues of real ones mean.

They are made of the set's own views, and go through the same search as its picks.
"""

from enum import IntEnum

import numpy as np

from smhdenoise.arrays import Array, inner
from smhdenoise.imaging.band import Band
from smhdenoise.kernels.spectra import scaled


class Decoy(IntEnum):
    PARTICLE = 0
    EMPTY = 1
    FRAGMENT = 2
    ICE = 3
    AGGREGATE = 4


#: No model fits a real particle exactly. A decoy is off by this share of its energy, on average.
MODEL_ERROR = 0.04
#: The range of the share of a particle's mass that a fragment has.
FRAGMENT_MASS = (0.2, 0.6)
#: The range of each half-axis of a lump of ice, in radii of the particle.
ICE_SIZE = (0.4, 1.1)
#: The range of its energy in the image, over a particle's.
ICE_ENERGY = (0.2, 6.0)
#: The particles in an aggregate. They lie anywhere within one radius.
PILE = 3


def decoy_signals(
    views: Array, band: Band, whitening: Array, radius: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The (n,) kinds and the (n, len(band)) centred spectra of as many decoys as there are views.

    views : (n, len(band)) centred spectra of particles, without any CTF.
    whitening : (len(band),) from those to what an image holds of them.
    radius : of the particle, as a share of the box.
    """
    kinds, spectra = np.arange(len(views)) % len(Decoy), views.copy()
    errors = np.sqrt(rng.exponential(MODEL_ERROR / 2, (len(views), 1)))
    spectra += errors * (rng.permutation(views) - rng.permutation(views))
    spectra[kinds == Decoy.EMPTY] = 0
    rows = kinds == Decoy.FRAGMENT
    spectra[rows] = _fragments(views[rows], band, rng)
    rows = kinds == Decoy.ICE
    spectra[rows] = _ice(views[rows] * whitening, band, whitening, radius, rng)
    count = int((rows := kinds == Decoy.AGGREGATE).sum())
    spectra[rows] = sum(
        rng.choice(views, count)
        * band.ramps(radius * np.sqrt(rng.random((count, 1))) * _ways(count, rng))
        for _ in range(PILE)
    )
    return kinds, spectra


def _ways(count: int, rng: np.random.Generator) -> Array:
    """(count, 2) unit vectors in any direction."""
    angles = rng.uniform(0, 2 * np.pi, count)
    return np.column_stack([np.sin(angles), np.cos(angles)])


def _fragments(views: Array, band: Band, rng: np.random.Generator) -> Array:
    """Each view is cut along a line, and one piece is centred."""
    n, box = len(views), band.box
    images = band.images(views, box).reshape(n, -1)
    places = (np.indices((box, box)).reshape(2, -1).T - box // 2) / box
    along, mass = _ways(n, rng) @ places.T, images.astype(float) ** 2 + 1e-300
    order = np.argsort(along, axis=1)
    before = np.empty_like(mass)
    np.put_along_axis(before, order, np.take_along_axis(mass, order, 1).cumsum(axis=1), 1)
    kept = before < rng.uniform(*FRAGMENT_MASS, (n, 1)) * mass.sum(axis=1, keepdims=True)
    centers = (mass * kept) @ places / (mass * kept + 1e-300).sum(axis=1, keepdims=True)
    # A cut that is not along the view makes the piece thinner too.
    thinner = rng.uniform(FRAGMENT_MASS[1], 1, (n, 1)).astype(np.float32)
    return band.transform((images * kept * thinner).reshape(n, box, box)) * band.ramps(-centers)


def _ice(
    seen: Array, band: Band, whitening: Array, radius: float, rng: np.random.Generator
) -> Array:
    """Lumps of up to PILE solid ellipsoids, one for each whitened view, with their sign."""
    n, frequencies = len(seen), np.array([band.ky, band.kx])
    counts, balls = rng.integers(1, PILE + 1, (n, 1)), np.zeros_like(seen)
    for k in range(PILE):
        way, (length, width) = (
            _ways(n, rng),
            radius * rng.uniform(*ICE_SIZE, (2, n, 1)) / counts ** (1 / 2),
        )
        x = np.hypot(length * (way @ frequencies), width * (way[:, ::-1] * [1, -1] @ frequencies))
        x = np.maximum(2 * np.pi * x, 1e-3)
        ramps = band.ramps((counts > 1) * radius / 2 * rng.random((n, 1)) * _ways(n, rng))
        balls += scaled(ramps, (np.sin(x) - x * np.cos(x)) / (x * x * x) * band.fold * (k < counts))
    own = balls * whitening
    energies = inner(seen, seen) * rng.choice(np.geomspace(*ICE_ENERGY), n)
    return balls * (np.sign(inner(own, seen).sum()) * np.sqrt(energies / inner(own, own)))[:, None]
