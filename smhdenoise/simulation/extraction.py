"""What a stack's preparation leaves in its images: ramps, a mask, and grey scales that differ."""

import numpy as np

from smhdenoise.arrays import Array

#: Pixels over which a mask fades.
MASK_EDGE = 3


def ramps(picks: Array, box: int) -> Array:
    """(n, box, box) float32 planes. That of a second pick continues its original's."""
    axis = np.arange(box) - box // 2
    lines = picks["slope"][:, :, None] * (axis + picks["offset"][:, :, None]) / (box / 2)
    y, x = lines.astype(np.float32).swapaxes(0, 1)
    return y[:, :, None] + x[:, None, :]


def mask(share: float, box: int) -> Array:
    """(box, box) float32: 1 out to `share` of the box, then a raised cosine down to 0."""
    axis = np.arange(box) - box // 2
    beyond = (np.hypot(axis[:, None], axis) - share * box) / MASK_EDGE
    return ((1 + np.cos(np.pi * beyond.clip(0, 1))) / 2).astype(np.float32)


def unnormalized(images: Array, picks: Array) -> Array:
    """(n, box, box) images, each at its pick's grey level and on its scale."""
    return (images + picks["level"][:, None, None]) * picks["scale"][:, None, None]
