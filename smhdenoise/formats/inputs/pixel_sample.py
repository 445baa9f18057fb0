"""A first look at the pixels, from a sample of bounded size."""

from typing import Any

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.formats.mrc.stack import Stack

_MAX_IMAGES = 256
_MAX_PIXELS = 1 << 22


def describe_pixels(images: Stack) -> dict[str, Any]:
    """Statistics of evenly spaced images. Those with NaN or Inf are counted and left out."""
    count = min(len(images), _MAX_IMAGES, max(_MAX_PIXELS // images.box**2, 1))
    # A compressed stack is only read from its start, since seeking in it means unpacking it.
    span = count if any(header.compressed for header in images.headers) else len(images)
    sample = images.take(np.arange(count) * span // count).read(compiled=False)
    finite = np.isfinite(sample).all(axis=(1, 2))
    reading = {"sampled": count, "not_finite": int((~finite).sum()), "first": sample[0, 0, :2]}
    if not finite.any():
        return reading
    sample = sample[finite].astype(np.float64)
    axis = np.arange(images.box) - images.box // 2
    radius = np.hypot(axis[:, None], axis) / images.box
    background = sample[:, radius >= min(0.375, radius.max())]  # RELION's default
    contrasts = sample[:, radius <= 0.2].mean(axis=1) - background.mean(axis=1)
    return reading | {
        "mean": sample.mean(),
        "deviation": sample.std(),
        "minimum": sample.min(),
        "maximum": sample.max(),
        "background_mean": background.mean(),
        "background_deviation": background.std(),
        "polarity": _polarity(contrasts),
    }


def _polarity(contrasts: Array) -> str | None:
    """Whether the centres stand out as "bright" or "dark", by three standard errors."""
    if len(contrasts) < 2:
        return None
    if abs(contrasts.mean()) <= 3 * contrasts.std(ddof=1) / np.sqrt(len(contrasts)):
        return None
    return "bright" if contrasts.mean() > 0 else "dark"
