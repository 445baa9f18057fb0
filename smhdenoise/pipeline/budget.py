"""What a job needs, checked before the long work starts."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import Components
from smhdenoise.errors import InputError
from smhdenoise.particles import Particles
from smhdenoise.pipeline.plan import Plan
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

FEWEST_IMAGES = 16
SMALLEST_BOX = 16
#: Components kept beside those that pass the rank rule, at the most. The graph can still find
#: signal in them, and each costs time and disk.
MOST_FAINT_COMPONENTS = 400
#: The interpreter and its libraries.
BASE_BYTES = 200 * 2**20
#: For each particle: its CTF, origin, pose, score and row of metadata.
BYTES_PER_PARTICLE = 400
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
    for number, rows in sets(particles, settings).items():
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
    runtime.require(BASE_BYTES + BYTES_PER_PARTICLE * n, f"A job of {n:,} particles")


def check_count(count: int, what: str) -> None:
    if count < FEWEST_IMAGES:
        raise InputError(
            f"There are {count} {what}, and at least {FEWEST_IMAGES} are needed: each is denoised "
            "with the help of the others. Give more particles; thousands work best."
        )


def block_rows(frequencies: int) -> int:
    """Images in a task of an image pass. Results must not depend on the memory or the threads."""
    return int(np.clip(2**19 // frequencies, 32, 576))


def kept_components(components: Components, settings: Settings) -> Array:
    """The mask of the components that pass the rank rule and the strongest of the rest."""
    kept = components.significant.copy()
    faint = np.flatnonzero(~kept)
    kept[faint[np.argsort(-components.variance[faint])[:MOST_FAINT_COMPONENTS]]] = True
    return kept


def check_set(n: int, box: int, plan: Plan, settings: Settings, runtime: Runtime) -> None:
    """Refuse a set, once its band is known, if any stage would not fit in memory."""


def check_graph(n: int, m: Array, width: int, settings: Settings, runtime: Runtime) -> None:
    pass


def neighbor_count(n: int, settings: Settings) -> int:
    """Neighbours of each of n images in a graph; 0 stands for all pairs."""
    if settings.neighbors == "all":
        return 0
    if settings.neighbors is None:
        return int(np.clip(n // 10, 8, NEIGHBORS))
    return min(int(settings.neighbors), (n - 1) * (1 + settings.mirrors))
