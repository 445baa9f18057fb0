"""The paper's toy manifold: the unit sphere, turning about its z axis."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.graph.kernel import AngleGrid, affinities

#: A point is (z, x + iy), with these angular frequencies.
M = np.array([0, 1])
N_ANGLES = 256
#: The point at which the Laplacian of f = x + z is estimated, and the true value there.
PROBE = np.array([0, 1], complex)
TRUE_VALUE = 2.0


def at_heights(z: Array, rng: np.random.Generator) -> Array:
    """(n, 2) points at the given heights and random longitudes."""
    return np.stack([z, np.sqrt(1 - z**2) * np.exp(2j * np.pi * rng.random(len(z)))], axis=1)


def uniform(n: int, rng: np.random.Generator) -> Array:
    """(n, 2) points spread evenly."""
    return at_heights(rng.uniform(-1, 1, n), rng)


def with_probe(n: int, rng: np.random.Generator) -> Array:
    """The probe, followed by n even points."""
    return np.vstack([PROBE, uniform(n, rng)])


def first_row(x: Array, grid: AngleGrid, epsilon: float) -> Array:
    """Row 0 of Ŵ^(0) and of Ŵ^(1), (2, n). It costs n·K, where the whole graph costs n²·K."""
    others = np.arange(len(x))
    distance, shape = affinities(x, grid, 0 * others, others, np.zeros(len(x), bool), epsilon, M)
    return shape * np.exp(-distance.astype(np.float64) / epsilon)


def estimate(row: Array, clean: Array, epsilon: float) -> float:
    """4/ε·(f − D⁻¹Wf) at the probe, where f = x + z, from the weights of the `clean` points."""
    mean = (row.T * clean).sum().real / row[0].real.sum()
    return float(4 / epsilon * (PROBE.sum().real - mean))
