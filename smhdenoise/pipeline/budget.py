"""What a job needs, checked before the long work starts."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import Components
from smhdenoise.errors import InputError
from smhdenoise.landmarks import schedule
from smhdenoise.particles import Particles
from smhdenoise.pipeline.spca.plan import Plan
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.context import MAX_SCRATCH_IN_MEMORY
from smhdenoise.settings import Settings

FEWEST_IMAGES = 16
SMALLEST_BOX = 16
#: Components kept beside those that pass the rank rule, at the most. The graph can still find
#: signal in them, and each costs time and disk.
MOST_FAINT_COMPONENTS = 300
#: How far in m they may lie beyond the last component that passes.
FAINT_FREQUENCIES = 2
#: The interpreter and its libraries.
BASE_BYTES = 150 * 2**20
#: For each particle: its CTF, origin, pose, score and row of metadata.
BYTES_PER_PARTICLE = 400
#: The temporary arrays of one task of an image pass, and its results while they wait.
BYTES_PER_THREAD = 64 * 2**20
#: For each edge: a graph and its twin, and each thread's matrices.
BYTES_PER_EDGE = (130, 55)
#: About what a stage file holds for each particle.
STORED_BYTES_PER_PARTICLE = 32_000
#: The neighbours of each image in the default graph.
NEIGHBORS = 50


def sets(particles: Particles, settings: Settings) -> dict[int, Array]:
    """The rows of each set of images that shares its estimates: set 0, or half-sets 1 and 2."""
    if not settings.halves:
        return {0: np.arange(len(particles.images))}
    if particles.halves is None:
        raise InputError(
            "--halves needs half-sets, and the input names none. Give a STAR file with the column "
            "rlnRandomSubset, or a .cs file with a split."
        )
    return {half: np.flatnonzero(particles.halves == half) for half in (1, 2)}


def check(particles: Particles, settings: Settings, runtime: Runtime) -> None:
    """Refuse what can be seen not to work without reading a pixel."""
    box = particles.images.box
    if box < SMALLEST_BOX:
        raise InputError(
            f"The images are {box} px wide, and at least {SMALLEST_BOX} are needed. Extract the "
            "particles again in a larger box."
        )
    rows_of = sets(particles, settings)
    for number, rows in rows_of.items():
        check_count(len(rows), f"images in half-set {number}" if number else "images")
    if particles.pixel_size is None and (settings.diameter or particles.ctf is not None):
        raise InputError(
            f"The {'diameter' if settings.diameter else 'CTF'} needs the pixel size, and the input "
            "does not state it. Give --pixel-size."
        )
    if settings.diameter and particles.pixel_size:
        field = box * particles.pixel_size
        if not 0.1 * field <= settings.diameter <= 1.5 * field:
            raise InputError(
                f"A diameter of {settings.diameter:g} Å does not fit a box of {field:g} Å "
                f"({box} px of {particles.pixel_size:g} Å). Give it in Å, or leave it out."
            )
    n = len(particles.images)
    _require(BYTES_PER_PARTICLE * n, f"A job of {n:,} particles", "give a --subset", runtime)
    check_graph(min(max(map(len, rows_of.values())), settings.graph_size), 0, settings, runtime)


def check_count(count: int, what: str) -> None:
    if count < FEWEST_IMAGES:
        raise InputError(
            f"There are {count} {what}, and at least {FEWEST_IMAGES} are needed: each is denoised "
            "with the help of the others. Give more particles; thousands work best."
        )


def block_rows(frequencies: int) -> int:
    """Images in a task of an image pass. Results must not depend on the memory or the threads."""
    return int(np.clip(2**19 // frequencies, 32, 576))


def kept_components(components: Components) -> Array:
    """The mask of the components that pass the rank rule and the strongest of the rest."""
    kept = components.significant.copy()
    highest = components.m[kept].max(initial=0) + FAINT_FREQUENCIES
    faint = np.flatnonzero(~kept & (components.m <= highest))
    kept[faint[np.argsort(-components.variance[faint])[:MOST_FAINT_COMPONENTS]]] = True
    return kept


def check_set(n: int, plan: Plan, settings: Settings, runtime: Runtime) -> None:
    """Refuse a set of n images, once its band is known, if any stage would not fit."""
    d, frequencies = len(plan.basis.m), len(plan.basis.band)
    matrices = 8 * d * frequencies + 12 * d**2
    sample = 12 * min(n, schedule.SAMPLE) * len(plan.landmark_basis.band)
    _require(
        BYTES_PER_PARTICLE * n + matrices + sample + runtime.jobs * BYTES_PER_THREAD,
        f"Expanding {n:,} images in {d:,} functions",
        "lower --band or -j",
        runtime,
    )
    check_graph(min(n, settings.graph_size), min(d // 3, 600), settings, runtime)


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


def neighbor_count(n: int, settings: Settings) -> int:
    """Neighbours of each of n images in a graph; 0 stands for all pairs."""
    if settings.neighbors == "all":
        return 0
    if settings.neighbors is None:
        return int(np.clip(n // 10, 8, NEIGHBORS))
    return min(int(settings.neighbors), (n - 1) * (1 + settings.mirrors))
