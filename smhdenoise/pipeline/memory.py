"""The memory that each part of a job needs. A job that would not fit is refused, never changed."""

import numpy as np

from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.estimators.graph.neighborhoods import neighbor_count
from smhdenoise.estimators.volume.grid import Grid, span_for
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.context import MAX_SCRATCH_IN_MEMORY
from smhdenoise.settings import Settings

#: The interpreter and its libraries.
BASE_BYTES = 150 * 2**20
#: For each particle: its CTF, origin, pose, score and row of metadata.
BYTES_PER_PARTICLE = 400
#: The temporary arrays of one task of an image pass, and its results while they wait.
BYTES_PER_THREAD = 64 * 2**20
#: For each edge: a graph and its perturbed copy, and each thread's matrices.
BYTES_PER_EDGE = (130, 55)
#: For each point of a volume's spectrum: its folds and its solution, and each thread's sums.
BYTES_PER_FREQUENCY = (130, 36)
#: For each particle of a volume: a few copies of its poses.
BYTES_PER_POSED = 1400
#: About what a stage file holds for each particle, beside a byte for each of its pixels.
STORED_BYTES_PER_PARTICLE = 44_000
#: The same for a pick that a model is applied to.
STORED_BYTES_PER_APPLIED = 8000
#: The same for the edges of a member of a graph.
STORED_BYTES_PER_MEMBER = 12_000


def check_particles(n: int, runtime: Runtime) -> None:
    _require(BYTES_PER_PARTICLE * n, f"A job of {n:,} particles", "give a --sample", runtime)


def check_set(
    n: int, basis: SpectralBasis, sampled: int, settings: Settings, runtime: Runtime
) -> None:
    """Refuse a set of n images, once its basis is known, if any stage would not fit.

    sampled : the Fourier coefficients, of all images together, on which landmarks are fitted.
    """
    d = len(basis.m)
    matrices = 4 * d * len(basis.band) + 12 * d**2
    _require(
        BYTES_PER_PARTICLE * n + matrices + 12 * sampled + runtime.jobs * BYTES_PER_THREAD,
        f"Expanding {n:,} images in {d:,} functions",
        "lower --band or -j",
        runtime,
    )
    check_graph(min(n, settings.graph_size), min(d // 3, 600), settings, runtime)


def check_volume(n: int, limit: float, radius: float, runtime: Runtime) -> None:
    """Refuse a volume of n images up to this frequency, for a particle within this radius."""
    points = np.prod(Grid(limit, span_for(radius)).shape, dtype=float)
    shared, by_thread = BYTES_PER_FREQUENCY
    _require(
        int(
            BYTES_PER_POSED * n
            + points * shared
            + runtime.jobs * (points * by_thread + BYTES_PER_THREAD)
        ),
        f"A volume of {n:,} images",
        "lower --band or -j, or give --no-volume",
        runtime,
    )


def check_graph(n: int, width: int, settings: Settings, runtime: Runtime) -> None:
    """Refuse a graph of n points with `width` coefficients if it or its filter would not fit."""
    count = neighbor_count(n, settings)
    edges = 0.75 * n * count if count else n**2 / 2 * (1 + settings.mirrors)
    shared, by_thread = BYTES_PER_EDGE
    _require(
        int(edges * (shared + runtime.jobs * by_thread)) + 24 * n * width,
        f"A graph of {n:,} images with {count or 'all'} neighbours each",
        "lower --graph-size, --neighbors or -j",
        runtime,
    )


def _require(n_bytes: int, what: str, remedy: str, runtime: Runtime) -> None:
    """Count the interpreter too, and the temporary data that may take a quarter of the budget."""
    n_bytes += BASE_BYTES
    runtime.require(n_bytes + min(n_bytes // 3, MAX_SCRATCH_IN_MEMORY), what, remedy)
