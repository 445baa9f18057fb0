"""Higher-order aberrations: phases that are polynomials of the frequency.

A term is sⁿ·cos(mθ), or sⁿ·sin(|m|θ) for m < 0, with s in 1/Å and θ from +x towards +y. Terms are
listed as RELION lists its Zernike polynomials: by n and then by m, the even and the odd n apart.
"""

from math import comb

import numpy as np

from smhdenoise.arrays import Array

EVEN, ODD = 0, 1


def orders(count: int, parity: int) -> list[tuple[int, int]]:
    """The n and m of the first so many terms."""
    degrees = range(parity, 2 * int(np.sqrt(count)) + 3, 2)
    return [(n, m) for n in degrees for m in range(-n, n + 1, 2)][:count]


def from_zernike(coefficients: Array, parity: int) -> Array:
    """(..., count) coefficients of Zernike polynomials as those of the plain terms.

    Far inside their unit circle the polynomials nearly cancel, which float32 would not survive.
    """
    listed = orders(coefficients.shape[-1], parity)
    matrix = np.zeros((len(listed),) * 2)
    for row, (n, m) in enumerate(listed):
        half = (n - abs(m)) // 2
        for k in range(half + 1):
            column = listed.index((n - 2 * k, m))
            matrix[row, column] = (-1) ** k * comb(n - k, k) * comb(n - 2 * k, half - k)
    return coefficients @ matrix


def of_beam_tilt(tilt: Array, cs: Array, wavelength: Array) -> Array:
    """(n, 6) odd terms: the coma of (n, 2) tilts (x, y) in mrad. cs : in mm. wavelength : in Å."""
    coefficients = np.zeros((len(tilt), 6))
    coefficients[:, [4, 3]] = -2 * np.pi * (cs * 1e7 * wavelength**2)[:, None] * tilt * 1e-3
    return coefficients


def terms(count: int, parity: int, sy: Array, sx: Array) -> Array:
    """(count, ...) the first so many terms at these frequencies."""
    s, angle = np.hypot(sy, sx), np.arctan2(sy, sx)
    return np.array(
        [s**n * (np.sin if m < 0 else np.cos)(abs(m) * angle) for n, m in orders(count, parity)]
    )
