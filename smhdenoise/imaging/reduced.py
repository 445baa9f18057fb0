"""The low frequencies of a source's images, as spectra or as smaller images.

A source that corrects its images in Fourier space has methods of these names, which skip the way
back to all its pixels.
"""

from smhdenoise.arrays import Array
from smhdenoise.imaging.background import shrink
from smhdenoise.imaging.band import Band
from smhdenoise.particles import ImageSource


def spectra_of(source: ImageSource, band: Band) -> Array:
    """`band.transform` of the images."""
    return source.spectra(band) if hasattr(source, "spectra") else band.transform(source.read())


def shrunk(source: ImageSource, box: int) -> Array:
    """`background.shrink` of the images."""
    return source.shrunk(box) if hasattr(source, "shrunk") else shrink(source.read(), box)
