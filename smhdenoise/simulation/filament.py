"""A made-up filament: an endless helix of Gaussian blobs, two-stranded like actin."""

import math

import numpy as np
from scipy import fft

from smhdenoise.arrays import Array
from smhdenoise.simulation.canvas import Canvas
from smhdenoise.simulation.projector import rotation_matrices

#: From one subunit to the next: the rise as a share of the map's box, and the turn in radians.
RISE, TWIST = 0.07, np.radians(-166)
#: A subunit's blobs (x, y, z) and their standard deviation, as shares of the map's box.
SUBUNIT = np.array([(0.06, 0, 0), (0.12, 0.03, 0.02), (0.15, -0.03, 0.055)])
WIDTH = 0.025


class Filament:
    """Projects the helix, whose axis is z, as a `Projector` does a map."""

    def __init__(self, canvas: Canvas) -> None:
        self._canvas = canvas
        count = math.ceil(2 * canvas.side / (RISE * canvas.span))  # enough at any shift
        steps = np.arange(-count, count + 1)[:, None]
        across = (SUBUNIT[:, 0] + 1j * SUBUNIT[:, 1]) * np.exp(1j * TWIST * steps)
        along = SUBUNIT[:, 2] + RISE * steps
        self._blobs = canvas.span * np.stack([across.real, across.imag, along]).reshape(3, -1)
        self._width = max(WIDTH * canvas.span, 0.8)

    def spectra(self, angles: Array, shifts: Array) -> Array:
        """As `Projector.spectra`, for tilts near 90°. The helix ends where the canvas does."""
        side = self._canvas.side
        spectra = np.empty((len(angles), side, side // 2 + 1), np.complex64)
        for row, matrix in enumerate(rotation_matrices(angles)):
            places = (matrix[[1, 0]] @ self._blobs).T + shifts[row]
            y, x = places[self._canvas.holds(places)].T + side // 2
            spectra[row] = self._blob(y, fft.fftfreq(side)).T @ self._blob(x, fft.rfftfreq(side))
        return spectra

    def _blob(self, places: Array, frequencies: Array) -> Array:
        """(places, frequencies) transforms of a blob along one axis, in pixels."""
        envelope = np.exp(-2 * (np.pi * self._width * frequencies) ** 2)
        return envelope * np.exp(-2j * np.pi * np.outer(places, frequencies))
