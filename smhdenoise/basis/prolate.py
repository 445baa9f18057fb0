"""Prolate spheroidal wave functions on the disc.

They are the eigenfunctions R(r)·exp(imθ) of the Fourier transform from the unit disc to the disc
of radius c, and so the band-limited functions that keep the most energy inside the unit disc.
See Landa and Shkolnisky, "Approximation scheme for essentially bandlimited and
space-concentrated functions on a disk", Appl. Comput. Harmon. Anal. 43 (2017).

That transform commutes with a differential operator which is tridiagonal in the Zernike
polynomials Z_k(r) = √(2ν)·r^m·P_k^(m,0)(1 − 2r²), where ν = m + 2k + 1.
"""

import numpy as np
from scipy import linalg, special

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.settings import OPTIONS

#: The least √μ, or √(1 − μ), that a sum for the concentration μ resolves well.
RESOLVED = 1e-6


def radial_functions(bandlimit: float, truncation: float, r: Array) -> list[Array]:
    """The radial functions that pass the truncation rule, orthonormal under r·dr on [0, 1].

    A function with the share μ of its energy inside the disc is kept if √(μ / (1 − μ)) > T.
    One with μ below 1e-12 has nothing in the band, and is left out however small T is.

    bandlimit : c, in radians per disc radius.
    truncation : T. 1 keeps about c²/4 functions, counting ±m; 10 keeps those with μ > 0.99.
    r : radii in [0, 1].
    Entry m of the list is (n_m, len(r)), most concentrated first and positive near r = 0.
    """
    if not 0 < bandlimit < np.inf:
        raise InputError(f"The band limit must be a positive number, not {bandlimit}.")
    truncation = max(OPTIONS["truncation"].parse(truncation), RESOLVED)
    radii, position = np.unique(np.asarray(r, np.float64), return_inverse=True)
    transforms = _zernike_transforms(bandlimit)
    functions: list[Array] = []
    for m in range(len(transforms) - 4):
        transform = transforms[m + 1 :: 2]
        series = _zernike_series(m, bandlimit, len(transform))
        if truncation <= 1 / RESOLVED:
            concentration = np.square(series @ transform).sum(axis=1)
            count = np.count_nonzero(concentration > truncation**2 / (1 + truncation**2))
        else:
            count = np.count_nonzero(_leakage(m, bandlimit, len(transform)) < truncation**-2)
        if count == 0:
            break
        # R is its own transform up to the sign (−1)^k, and only Z_0 transforms to order r^m.
        signs = np.copysign(1, series[:count, 0]) * (-1) ** np.arange(count)
        values = (signs[:, None] * series[:count]) @ _zernike(m, len(transform), radii)
        functions.append(values[:, position])
    if not functions:
        raise InputError(
            f"No prolate function with band limit {bandlimit:.3g} passes the truncation "
            f"T = {truncation:g}. Raise the band limit or lower T."
        )
    return functions


def _leakage(m: int, bandlimit: float, size: int) -> Array:
    """(size,) 1 − μ of each function, accurate where μ itself would round to 1.

    μ tends to 1 as c grows, and d(ln μ)/dc = R(1)²/c, so −ln μ = ∫ R(1)²/c·dc from the band limit
    on. Where μ is near 1 the integrand falls exponentially, which suits Gauss-Laguerre nodes.
    """
    nodes, weights = special.roots_laguerre(12)
    longer = size + int(nodes[-1])
    rim = _zernike(m, longer, np.ones(1))[:, 0]
    slopes = [(_zernike_series(m, c, longer)[:size] @ rim) ** 2 / c for c in bandlimit + nodes]
    return -np.expm1(-(weights * np.exp(nodes)) @ slopes)


def _zernike_transforms(bandlimit: float) -> Array:
    """Row ν: c·∫ Z(r)·J_m(crs)·r·dr = √(2ν)·J_ν(cs)/s at Gauss nodes s, times √(weight·s).

    The squared norm of a combination of rows is thus the energy of that combination of Zernike
    polynomials inside the band. Orders run on until the series of R has died away.
    """
    orders = np.arange(int(bandlimit + 10 * np.cbrt(bandlimit)) + 30)[:, None]
    nodes, weights = special.roots_legendre(int(0.6 * bandlimit) + 30)
    s = (nodes + 1) / 2
    return np.sqrt(orders * weights / s) * special.jv(orders, bandlimit * s)


def _radius_squared(m: int, size: int) -> tuple[Array, Array]:
    """Diagonal and off-diagonal of multiplication by r² in the first `size` polynomials."""
    k = np.arange(size)
    degree = m + 2.0 * k
    diagonal = (1 + m**2 / np.maximum(degree * (degree + 2), 1)) / 2
    beside = -(k * (k + m))[1:] / (degree[1:] * np.sqrt(degree[1:] ** 2 - 1))
    return diagonal, beside


def _zernike_series(m: int, bandlimit: float, size: int) -> Array:
    """(size, size): each row holds one prolate function's Zernike coefficients."""
    diagonal, beside = _radius_squared(m, size)
    order = m + 2.0 * np.arange(size) + 1
    _, vectors = linalg.eigh_tridiagonal(order**2 + bandlimit**2 * diagonal, bandlimit**2 * beside)
    return vectors.T


def _zernike(m: int, size: int, r: Array) -> Array:
    """Z_0 to Z_(size − 1) at r, (size, len(r)), by their three-term recurrence."""
    diagonal, beside = _radius_squared(m, size)
    factors = (r**2 - diagonal[:-1, None]) / beside[:, None]
    values = np.empty((size, len(r)))
    values[0] = np.sqrt(2 * (m + 1)) * r**m
    values[1] = factors[0] * values[0]
    for k in range(1, size - 1):
        values[k + 1] = factors[k] * values[k] - beside[k - 1] / beside[k] * values[k - 1]
    return values
