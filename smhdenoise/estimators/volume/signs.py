"""Whether the images have the CTF's signs that their metadata state.

At a given frequency the CTF is positive in some images and negative in others. Both kinds must
agree with one volume. If the images were phase-flipped and nothing says so, or the reverse, one
kind agrees and the other disagrees.
"""

from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array, row_blocks
from smhdenoise.estimators.volume.refinement import Refinement
from smhdenoise.validation.significance import GROSS


def signs_are_wrong(one: Refinement) -> bool:
    problem, grid = one.problem, one.model.whole.grid
    if problem.images.ctf is None or problem.images.ctf["premultiplied"].any():
        return False
    count, signed = len(grid.band), replace(problem.transfer, phase_flipped=False)

    def sums_of(part: slice) -> list[Array]:
        """For the positive and the negative CTFs, by ring: the match with the slices, and their
        energy."""
        recorded = problem.images.take(one.rows[part], grid.limit)
        images = recorded.observations(problem.transfer).for_signal_of(signed.seen_whitening)
        slices = one.model.whole.expected(one.poses[part], count) * images.gains
        assert recorded.ctf is not None
        positive = signed.ctfs(recorded.ctf, count) > 0
        products = np.array([(images.data * slices.conj()).real, np.abs(slices) ** 2])
        kinds = positive, ~positive
        return [one.weights[part] @ (products * kind) @ grid.band.rings for kind in kinds]

    sums = problem.runtime.each(sums_of, row_blocks(len(one.rows), count))
    (first, first_energy), (second, second_energy) = np.sum(sums, axis=0, dtype=float)
    # How much less is explained with the one kind negated, with any factor for each ring.
    return bool(np.sum(4 * first * second / (first_energy + second_energy + 1e-30)) < -(GROSS**2))
