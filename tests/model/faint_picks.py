"""Picks of a molecule of Gaussian blobs, and the model that they were drawn from."""

import numpy as np
from volume.gaussians import GRID, Blobs, observed, random_rotations

from smhdenoise.model.parameters import Model, Picks

BLOBS, BAND, RADIUS = Blobs.random(8), GRID.band, 0.42
#: Each image then holds about 25 noise variances of signal.
GAIN = 2.0 * (BAND.radius > 0).astype(np.float32)


def as_picks(images):
    return Picks.of(images.for_signal_of(1 / BAND.fold).take, np.arange(len(images)), BAND)


def faint_picks(n, shift=0, seed=0, blobs=BLOBS, empty=0):
    rng = np.random.default_rng(seed)
    slices = blobs.slices(random_rotations(n, seed), rng.normal(0, shift, (n, 2)))
    return as_picks(observed(slices * (rng.random((n, 1)) >= empty), GAIN, seed=seed))


def model_of(blobs=BLOBS, shift=0, empty=0.2):
    return Model(blobs.volume(), RADIUS, np.ones(BAND.rings.shape[1]), shift, empty)
