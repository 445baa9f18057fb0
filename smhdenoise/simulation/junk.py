"""What a picker takes for a particle: lumps of ice, and the edge of the support film."""

import numpy as np

from smhdenoise.arrays import Array


def ice(box: int, rng: np.random.Generator) -> Array:
    """A (box, box) projection of a few solid balls that stick together."""
    y, x = _coordinates(box)
    image = np.zeros((box, box))
    middle = rng.normal(0, 0.08, 2)
    for _ in range(rng.integers(1, 5)):
        cy, cx = middle + rng.normal(0, 0.09, 2)
        depth = rng.uniform(0.07, 0.18) ** 2 - (y - cy) ** 2 - (x - cx) ** 2
        image += np.sqrt(np.maximum(depth, 0))
    return image


def edge(box: int, rng: np.random.Generator) -> Array:
    """A (box, box) streak across the whole box: a ridge, with a fringe on one side."""
    y, x = _coordinates(box)
    angle = rng.uniform(0, 2 * np.pi)
    offset = x * np.cos(angle) + y * np.sin(angle) - rng.uniform(-0.2, 0.2)
    distance = offset / rng.uniform(0.025, 0.06)
    return np.exp(-(distance**2) / 2) - 0.5 * np.exp(-((distance - 2) ** 2) / 2)


def _coordinates(box: int) -> tuple[Array, Array]:
    axis = (np.arange(box) - box // 2) / box
    return axis[:, None], axis[None, :]
