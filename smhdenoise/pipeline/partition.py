"""How the images are divided into sets."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.particles import Particles
from smhdenoise.settings import Settings

FEWEST_IMAGES = 16


def sets(particles: Particles, settings: Settings) -> dict[int, Array]:
    """The rows of each set of images that shares its estimates: set 0, or half-sets 1 and 2."""
    if not settings.halves:
        return {0: np.arange(len(particles.images))}
    if particles.halves is None:
        raise InputError(
            "--halves needs half-sets, and the input names none. Give a STAR file with the column "
            "rlnRandomSubset, or a .cs file with a split."
        )
    if not np.ptp(particles.halves):
        raise InputError(
            "--halves needs two half-sets, and rlnRandomSubset (or cryoSPARC's split) puts every "
            f"particle in half-set {particles.halves[0]}. Give the particles of a 3-D refinement, "
            "or leave out --halves."
        )
    return {half: np.flatnonzero(particles.halves == half) for half in (1, 2)}


def require_enough(count: int, what: str) -> None:
    if count < FEWEST_IMAGES:
        raise InputError(
            f"There are too few {what}: {count}, where at least {FEWEST_IMAGES} are needed. Each "
            "is denoised with the help of the others. Give more particles; thousands work best."
        )
