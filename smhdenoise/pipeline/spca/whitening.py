"""From pixels to the b of `imaging.transfer`."""

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.imaging.reduced import spectra_of
from smhdenoise.imaging.survey import pass_rows
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.particles import ImageSource, Particles


def origins_of(particles: Particles, rows: Array) -> Array:
    """(len(rows), 2) float32, as shares of the box."""
    if particles.origins is None:
        return np.zeros((len(rows), 2), np.float32)
    return (particles.origins[rows] / particles.images.box).astype(np.float32)


def whitened(transfer: Transfer, source: ImageSource, ctf: Array | None, origins: Array) -> Array:
    """The whitened spectra of images, moved by their origins."""
    spectra = np.empty((len(source), len(transfer.band)), np.complex64)
    for rows in blocks(len(source), pass_rows(source.box)):
        spectra[rows] = spectra_of(source.take(rows), transfer.band)
    spectra = transfer.whiten(spectra, ctf)
    if origins.any():
        spectra *= transfer.band.ramps(origins)
    return spectra
