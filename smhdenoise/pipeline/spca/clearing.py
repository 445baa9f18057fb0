"""The gap between a particle and its neighbours, and the noise there.

The corners of a crowded field hold neighbours. Once the picks are centred and a first fit is
subtracted, what is left is weakest in a ring where the particle has faded and they have not begun.
"""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, row_blocks
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.estimators.landmarks.fit import LandmarkProblem, fit_roughly
from smhdenoise.imaging.background import by_ring, radii
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.surroundings import Surroundings
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.observed import Observations
from smhdenoise.runtime import Runtime
from smhdenoise.validation.significance import SIGNIFICANCE
from smhdenoise.validation.split import FOLDS

#: The neighbours have begun where the variance has made this share of its rise to their peak.
BEGUN = 0.25
#: That variance is taken under a Gaussian filter of this many cycles per radius of the disc.
COARSE = 5.0
#: The middle of the ring in which the noise is measured, in radii of the disc.
MIDDLE = 0.9
#: Its half-width, in the same unit.
WIDTH = 0.25


@dataclass(frozen=True)
class Clearing:
    """radius : of the disc that the neighbours leave free, as a share of the box.
    share : of the corners' noise that its rim has, at 0, 1, 2, ... cycles per box.
    """

    radius: float
    share: Array


def find_clearing(
    images: Observations,
    transfer: Transfer,
    basis: SpectralBasis,
    around: Surroundings,
    reach: float,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Clearing:
    """images : in the band of `transfer`, in random order.
    basis : of the first fit. reach : the longest shift.
    """
    band, width, folds = transfer.band, len(basis.band), np.arange(len(images)) % FOLDS
    problem = LandmarkProblem(basis, images.take(count=width), folds, reach, rng, runtime)
    found = fit_roughly(problem).predict(problem.images, folds)
    rows = np.flatnonzero(found.weight >= min(np.median(found.weight), 0.5))
    left = images.data[rows] * band.ramps(-found.shifts[rows])
    left[:, :width] -= images.gains[rows, :width] * found.estimate[rows]
    radius = _free_radius(left, transfer, around)

    distance = np.abs(radii(band.box) / radius - MIDDLE) / WIDTH
    window = np.cos(np.pi / 2 * np.minimum(distance, 1)).astype(np.float32)
    tasks = (left[part] for part in row_blocks(len(left), band.box**2))
    power = np.sum(list(runtime.local_map(_power, tasks, (band, window))), axis=0) / len(left)
    # A narrow window blurs the spectrum, and at the ends of the band that loses power.
    share = _smooth(band.ring_means(power)) / _smooth(band.ring_means(_response(band, window)))
    # A window of area A leaves a ring at frequency k about π·k·√A independent values.
    values = len(left) * np.pi * (np.arange(len(share)) + 1) * np.sqrt(np.mean(window**2))
    # Too little noise does more harm than too much, so the ring gets a margin.
    return Clearing(radius, np.minimum(share * (1 + SIGNIFICANCE / 2 / np.sqrt(values)), 1))


def _free_radius(left: Array, transfer: Transfer, around: Surroundings) -> float:
    """From the trough to the widest disc: as far as the (n, len(band)) residuals stay quiet."""
    band, box = transfer.band, transfer.band.box
    coarse = np.sqrt(transfer.noise) * np.exp(-((band.radius * around.radius / COARSE) ** 2))
    images = band.images(left * (coarse * (band.radius > 0)).astype(np.float32), box)
    variance = by_ring(images.var(axis=0))[: box // 2 + 1]
    tried = np.linspace(around.trough, around.radius, 12)
    seen = np.interp(tried * box, np.arange(len(variance)), variance)
    least = variance[1 : int(around.radius * box) + 1].min()
    quiet = seen <= least + BEGUN * (variance[int(around.trough * box) :].max() - least)
    return float(tried[quiet].max(initial=around.trough))


def _power(shared: tuple[Band, Array], spectra: Array) -> Array:
    """(len(band),) under the window, summed over the images."""
    band, window = shared
    images = band.images(spectra * (band.radius > 0), band.box)
    return (np.abs(band.transform(images * window)) ** 2).sum(axis=0)


def _response(band: Band, window: Array) -> Array:
    """(len(band),) the power under a window of unit noise that fills the band, but for 0."""
    k = np.fft.fftfreq(band.box, 1 / band.box)
    radius = np.hypot(k[:, None], k)
    filled = np.fft.ifft2((radius > 0) & (radius <= band.limit))
    blurred = np.fft.fft2(filled * np.fft.ifft2(np.abs(np.fft.fft2(window)) ** 2)).real
    return blurred[band.ky, band.kx] * band.fold**2 / band.box**2


def _smooth(values: Array) -> Array:
    steps = np.arange(values.shape[-1])
    return values @ np.exp(-((steps[:, None] - steps) ** 2) / 2)
