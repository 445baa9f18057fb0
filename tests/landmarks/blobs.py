"""Views made of Gaussian blobs, drawn in any pose with no help from the steerable basis."""

from typing import NamedTuple
from unittest import mock

import numpy as np

from smhdenoise.alignment import search
from smhdenoise.alignment.prior import Prior
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.estimators.landmarks import align
from smhdenoise.estimators.landmarks.align import Aligner
from smhdenoise.estimators.landmarks.mixture import Landmarks
from smhdenoise.observations.observed import Observations

BOX = 32
BASIS = SpectralBasis.on_disc(11, 0.45, 15)
BAND = BASIS.band
#: For each view, the centres of its blobs as x + iy, in shares of the box. None has a symmetry.
VIEWS = np.array(
    [
        [0.16, 0.05, -0.06 + 0.02j, -0.10 - 0.12j],
        [0.13 + 0.05j, -0.02 + 0.14j, -0.15 - 0.05j, 0.03 - 0.06j],
        [0.02j, 0.07 + 0.05j, -0.17 + 0.03j, 0.06 - 0.15j],
    ]
)
HEIGHTS = np.array([1.0, 0.6, 1.2, 0.8])
WIDTH = 0.05


def spectrum(centers, angle=0.0, mirrored=False, shift=(0.0, 0.0), heights=HEIGHTS, width=WIDTH):
    """Blobs that are mirrored in y, turned from I(θ) to I(θ + angle), and moved by (y, x)."""
    centers = np.conj(centers) if mirrored else np.asarray(centers)
    centers = centers * np.exp(-1j * angle) + shift[1] + 1j * shift[0]
    y, x = (np.mgrid[:BOX, :BOX] - BOX // 2) / BOX
    distance = np.abs((x + 1j * y)[..., None] - centers)
    image = np.exp(-(distance**2) / (2 * width**2)) @ heights
    return BAND.transform(image[None].astype(np.float32))[0]


def template(index, angle=0.0, shift=(0.0, 0.0)):
    mirrored, view = divmod(index, len(VIEWS))
    return spectrum(VIEWS[view], angle, mirrored, shift)


def landmarks(scale, shares=(0.5, 0.3, 0.2), **prior):
    points = BASIS.expand(scale * np.array([spectrum(view) for view in VIEWS]))
    return Landmarks(BASIS, points, np.array(shares), Prior(**prior))


def aligner(landmarks, angles=64):
    """An aligner whose search sees nearly every component and may keep every template."""
    with (
        mock.patch.object(search, "SEARCHED_POWER", 0.9999),
        mock.patch.object(align, "ANGLES", angles),
    ):
        made = Aligner(landmarks)
    made._effort = 2
    return made


def noise(n, rng):
    return BAND.transform(rng.standard_normal((n, BOX, BOX), np.float32))


def as_picks(spectra, gains=None):
    return Observations.of(spectra.astype(np.complex64), gains)


class Truth(NamedTuple):
    template: np.ndarray
    angle: np.ndarray
    shift: np.ndarray
    clean: np.ndarray


def draw(n, scale, spread=0.0, seed=0):
    """Noisy picks in random poses, with shifts of this standard deviation, and their truth."""
    rng = np.random.default_rng(seed)
    poses = (
        rng.integers(2 * len(VIEWS), size=n),
        rng.uniform(0, 2 * np.pi, n),
        spread * rng.standard_normal((n, 2)),
    )
    clean = scale * np.array([template(*pose) for pose in zip(*poses, strict=True)])
    return as_picks(clean + noise(n, rng)), Truth(*poses, clean)


def dot(a, b):
    return (a * b.conj()).real.sum(axis=-1)


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def square_grid(reach, step):
    half = round(reach / step)
    return (step * np.mgrid[-half : half + 1, -half : half + 1].reshape(2, -1).T).astype("f")
