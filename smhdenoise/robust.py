"""Statistics that a minority of junk does not move."""

import numpy as np

from smhdenoise.arrays import Array

#: A Gaussian's standard deviation over its median absolute deviation.
MEDIAN_TO_DEVIATION = 1.4826


def location_and_spread(values: Array) -> tuple[float, float]:
    """The median, and the median deviation scaled to equal a Gaussian's standard deviation."""
    middle = float(np.median(values))
    return middle, MEDIAN_TO_DEVIATION * float(np.median(np.abs(values - middle)))


def typical(values: Array, deviations: float) -> Array:
    """Which values lie within so many robust standard deviations of the median."""
    middle, spread = location_and_spread(values)
    return np.abs(values - middle) <= deviations * spread


def weighted_median(values: Array, weights: Array) -> float:
    """The value below which half of the weight lies."""
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def split_in_two(values: Array) -> float:
    """The least value of the upper of two groups that lie furthest apart for their sizes (Otsu)."""
    ordered = np.sort(np.clip(values, *np.quantile(values, [0.02, 0.98]))).astype(float)
    below = np.arange(1, len(ordered))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * (len(ordered) - below))
    return float(ordered[between.argmax() + 1])


def skew_sign(values: Array) -> float:
    """1 if the values that lie far from 0 are mostly above it, and else −1."""
    values = values.astype(float).ravel()
    return 1.0 if values @ (values * values) >= 0 else -1.0  # a power of 3 is far slower
