"""The memory that each part of a job needs. A job that would not fit is refused, never changed.

The figures are upper bounds on the measured peaks of whole processes, so they include what the
allocator keeps of earlier steps. `tests/runtime/test_memory.py` checks some of them.
"""

from typing import NamedTuple

import numpy as np

from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.estimators.graph.neighborhoods import neighbor_count
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.grid import Grid, span_for
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.context import MAX_SCRATCH_IN_MEMORY
from smhdenoise.settings import Settings
from smhdenoise.validation.split import MOST_HELD_OUT

#: The interpreter, its libraries and the compiled kernels.
BASE_BYTES = 240 * 2**20
#: For each particle: its CTF, origin, pose, score and row of metadata.
BYTES_PER_PARTICLE = 400
#: The same while the first pass compares the particles' noise.
BYTES_PER_INSPECTED = 600
#: The temporary arrays of one task, and its results while they wait.
BYTES_PER_THREAD = 80 * 2**20
#: For each pixel of the box: tables that stay, and what a task of an image pass adds to the above.
BYTES_PER_PIXEL = (150, 100)
#: For each Fourier coefficient of the sample on which the landmarks are fitted.
BYTES_PER_SAMPLED = 40
#: For each component of a held-out image: the moments of all its estimates.
BYTES_PER_HELD_OUT = 200
#: For each edge: a graph and its perturbed copy, and each thread's matrices.
BYTES_PER_EDGE = (130, 55)
#: For each point of a volume's spectrum: its folds and its solution, and each thread's sums.
BYTES_PER_FREQUENCY = (165, 36)
#: For each particle of a volume: a few copies of its poses.
BYTES_PER_POSED = 1400
#: For each point of the spectrum of a model's volume or mode, which is only sliced.
BYTES_PER_SLICED = 30
#: About what a stage file holds for each particle, beside a byte for each of its pixels.
STORED_BYTES_PER_PARTICLE = 44_000
#: The same for a pick that a model is applied to.
STORED_BYTES_PER_APPLIED = 8000
#: The same for the edges of a member of a graph.
STORED_BYTES_PER_MEMBER = 12_000


class Need(NamedTuple):
    """Of one step, without what every step holds. what, remedy : as for `Runtime.require`."""

    n_bytes: float
    what: str
    remedy: str


def require(needs: list[Need], n: int, box: int, runtime: Runtime) -> None:
    """Refuse a job of n images by its largest need, so that the amount named serves all of them."""
    need = max(needs)
    n_bytes = int(need.n_bytes + BASE_BYTES + BYTES_PER_PARTICLE * n + BYTES_PER_PIXEL[0] * box**2)
    # Temporary data stay in memory while they take at most a quarter of the budget.
    scratch = min(n_bytes // 3, MAX_SCRATCH_IN_MEMORY, n * (STORED_BYTES_PER_PARTICLE + box**2))
    runtime.require(n_bytes + scratch, need.what, need.remedy)


def for_pixels(n: int, box: int, runtime: Runtime) -> Need:
    """The passes over n images."""
    by_thread = BYTES_PER_THREAD + BYTES_PER_PIXEL[1] * box**2
    return Need(
        BYTES_PER_INSPECTED * n + runtime.jobs * by_thread,
        f"Reading {n:,} particles of {box} px",
        "lower -j, give a --sample, or extract them in a smaller box",
    )


def for_expansion(n: int, basis: SpectralBasis, sampled: int, runtime: Runtime) -> Need:
    """sampled : the Fourier coefficients, of all images together, on which landmarks are fitted."""
    d = len(basis.m)
    matrices = 4 * d * len(basis.band) + 12 * d**2
    samples = max(BYTES_PER_SAMPLED * sampled, BYTES_PER_HELD_OUT * min(n, MOST_HELD_OUT) * d)
    return Need(
        matrices + samples + runtime.jobs * BYTES_PER_THREAD,
        f"Expanding {n:,} images in {d:,} functions",
        "lower --band or -j",
    )


def for_volume(n: int, limit: float, radius: float, runtime: Runtime) -> Need:
    """A volume of n images up to this frequency, for a particle within this radius."""
    points, (shared, by_thread) = _points(Grid(limit, span_for(radius))), BYTES_PER_FREQUENCY
    threads = runtime.jobs * (points * by_thread + BYTES_PER_THREAD)
    return Need(
        BYTES_PER_POSED * n + points * shared + threads,
        f"A volume of {n:,} images",
        "lower --band or -j, or give --no-volume",
    )


def for_applying(n: int, volumes: list[Volume], runtime: Runtime) -> Need:
    points = sum(_points(one.grid) + len(one.modes) * _points(one.mode_grid) for one in volumes)
    return Need(
        BYTES_PER_POSED * n * len(volumes)
        + BYTES_PER_SLICED * points
        + runtime.jobs * BYTES_PER_THREAD,
        f"Applying this model to {n:,} picks",
        "lower -j, or do the picks in parts with --part",
    )


def for_graph(n: int, width: int, settings: Settings, runtime: Runtime) -> Need:
    """A graph of n points with `width` coefficients, and its filter."""
    count = neighbor_count(n, settings)
    edges = 0.75 * n * count if count else n**2 / 2 * (1 + settings.mirrors)
    shared, by_thread = BYTES_PER_EDGE
    return Need(
        edges * (shared + runtime.jobs * by_thread) + 24 * n * width,
        f"A graph of {n:,} images with {count or 'all'} neighbours each",
        "lower --graph-size, --neighbors or -j",
    )


def _points(grid: Grid) -> float:
    return float(np.prod(grid.shape, dtype=float))
