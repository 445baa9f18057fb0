"""The Fourier-Bessel functions: the eigenfunctions of the Laplacian that vanish on a circle."""

import numpy as np

from smhdenoise import bessel
from smhdenoise.arrays import Array


def radial_functions(bandlimit: float, r: Array) -> list[Array]:
    """J_m(z·r) for every zero z of J_m below the band limit; not normalised.

    bandlimit : in radians per disc radius.
    r : (n_radii,) in [0, 1], as shares of the disc's radius.
    Returns, for m = 0, 1, ..., an (n_m, n_radii) array: the R of eq. (3).
    """
    functions: list[Array] = []
    for row in bessel.table(bandlimit):
        zeros = bessel.zeros(row, bandlimit)
        if not len(zeros):
            break
        functions.extend(bessel.interpolate(row[None], np.outer(zeros, r)))
    return functions
