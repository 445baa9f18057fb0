"""What a picker takes for a particle: lumps of ice, and the edge of the support film."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.simulation.canvas import Canvas


def ice(canvas: Canvas, rng: np.random.Generator) -> Array:
    """A (side, side) projection of a few solid balls that stick together."""
    y, x = canvas.coordinates()
    image = np.zeros((canvas.side, canvas.side))
    middle = rng.normal(0, 0.08, 2)
    for _ in range(rng.integers(1, 5)):
        cy, cx = middle + rng.normal(0, 0.09, 2)
        depth = rng.uniform(0.07, 0.18) ** 2 - (y - cy) ** 2 - (x - cx) ** 2
        image += np.sqrt(np.maximum(depth, 0))
    return image


def edge(canvas: Canvas, rng: np.random.Generator) -> Array:
    """A (side, side) streak across the whole canvas: a ridge, with a fringe on one side."""
    y, x = canvas.coordinates()
    angle = rng.uniform(0, 2 * np.pi)
    offset = x * np.cos(angle) + y * np.sin(angle) - rng.uniform(-0.2, 0.2)
    distance = offset / rng.uniform(0.025, 0.06)
    return np.exp(-(distance**2) / 2) - 0.5 * np.exp(-((distance - 2) ** 2) / 2)


def specks(canvas: Canvas, mean: float, rng: np.random.Generator) -> list[Array]:
    """(side, side) projections of small ovals, about so many in each box."""
    y, x = canvas.coordinates()
    grains = []
    for _ in range(rng.poisson(mean)):
        cy, cx = rng.uniform(-0.5, 0.5, 2) * canvas.box / canvas.span
        height, width = np.maximum(rng.uniform(0.012, 0.025, 2), 0.6 / canvas.span)
        grains.append(np.exp(-(((y - cy) / height) ** 2 + ((x - cx) / width) ** 2) / 2))
    return grains
