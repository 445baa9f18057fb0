"""The dull explanation of a volume with few views: a flat specimen, whose shape varies.

A volume can fit such images well, since tilting a V changes its angle. Its rival is one view with a
few linear changes, which claims no depth. The held-out images choose between them.
"""

import numpy as np

from smhdenoise.alignment.search import SHIFT_SPACING
from smhdenoise.arrays import Array, complex_view, inner, real_view
from smhdenoise.basis.spca import clean_variance
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.estimators.volume.coverage import PREFERRED, coverage
from smhdenoise.estimators.volume.poses.search import VIEW_DETAIL, disc_basis
from smhdenoise.estimators.volume.refinement import Refinement
from smhdenoise.estimators.volume.shells import common_view
from smhdenoise.graph.kernel import phases
from smhdenoise.kernels.posing import POSE_UNKNOWNS
from smhdenoise.validation.significance import SIGNIFICANCE, is_significant

#: The most images on which the flat specimen is fitted.
MOST_IMAGES = 2000
#: The angles in the plane at which views are brought onto the common one.
ANGLES = 256
#: The linear changes that it may have. With many more it could mimic any few views.
CHANGES = 4
#: A view counts as tilted beyond this angle from the common one, in radians.
TILTED = np.pi / 6
#: The rounds in which the flat specimen aligns them for itself.
ROUNDS = 3


def is_flat(one: Refinement, confirmed: bool) -> bool:
    """Whether the volume fails to beat a flat specimen. It must have posed its held-out rows.

    confirmed : whether an independent start agrees with it. A barrel looks alike from all sides, so
        one view fits it well too. It is then in doubt only if its views are very few.
    """
    problem, model = one.problem, one.model
    directions, sure = one.poses.rotations[:, 0, 2], one.weights > 0.5
    held_out = problem.split.held_out[one.rows]
    if (
        coverage(directions, one.weights, model.prior.group) >= PREFERRED / (1 + confirmed)
        or not (sure & held_out).any()
    ):
        return False
    chosen = sure & held_out
    chosen[np.flatnonzero(sure & ~held_out)[:MOST_IMAGES]] = True
    grid, poses, held_out = model.whole.grid, one.poses[chosen, :1], held_out[chosen]
    basis = disc_basis(min(VIEW_DETAIL / model.radius, grid.limit), model.radius, grid.limit)
    count, whitening = len(basis.band), problem.transfer.seen_whitening
    images = problem.images.take(one.rows[chosen], basis.band.limit).observations(problem.transfer)
    poses.weights[...] = 1
    slices = model.whole.expected(poses, count) * whitening[:count] * images.gains
    seen, fitted = (basis.expand(spectra, poses.shifts[:, 0]) for spectra in (images.data, slices))

    axes = common_view(directions[sure])
    view = grid.slices(model.whole.spectrum, axes[None], count)
    target = basis.expand(view * whitening[:count])[0]
    turns = phases(2 * np.pi * np.arange(ANGLES) / ANGLES, basis.m)
    matches = [_at_all_angles(own, target, turns) for own in (fitted, fitted.conj())]
    aligned = _turned([seen, seen.conj()], matches, turns)
    for _ in range(ROUNDS):
        aligned = _realigned(aligned, ~held_out, basis, turns)
    flat_left, flat_freedom = _linear_fit(
        real_view(aligned[~held_out]), real_view(aligned[held_out])
    )
    # Stein's risk of each. The rival has a turn and a shift too.
    gains = flat_left - inner(seen - fitted, seen - fitted)[held_out]
    gains += 2 * (flat_freedom + 3 - (POSE_UNKNOWNS + 1))
    # Where one view is far commoner than all others, the few tilted ones must show the depth.
    tilted = np.abs(directions[chosen][held_out] @ axes[2]) < np.cos(TILTED)
    in_tilted = gains.mean() > 0 and tilted.sum() > SIGNIFICANCE and is_significant(gains[tilted])
    return not (is_significant(gains) or in_tilted)


def _at_all_angles(x: Array, target: Array, turns: Array) -> Array:
    """(n, ANGLES) the products of (n, d) turned coefficients with a target."""
    return ((x * target.conj()) @ turns.T).real


def _turned(versions: list[Array], matches: list[Array], turns: Array) -> Array:
    """(n, d): of each image's versions the one that matches best, at its best angle."""
    which, angle = np.divmod(np.hstack(matches).argmax(axis=1), ANGLES)
    return np.array(versions)[which, np.arange(len(which))] * turns[angle]


def _realigned(x: Array, training: Array, basis: SpectralBasis, turns: Array) -> Array:
    """Each image at the turn, mirror and small shift that best fit the mean and its main change."""
    mean = x[training].mean(axis=0)
    variance, axes = np.linalg.eigh(np.cov(real_view(x[training]).T))
    change = complex_view((axes[:, -1] * np.sqrt(max(1 - 1 / variance[-1], 0))).astype("f4"))
    steps = (np.indices((3, 3)).reshape(2, -1).T - 1) * SHIFT_SPACING / basis.band.limit
    moved = basis.expand_at(basis.synthesize(x), steps.astype(np.float32)).swapaxes(0, 1)
    versions = [*moved, *moved.conj()]
    matches = [
        _at_all_angles(z, mean, turns)
        + (_at_all_angles(z, change, turns) - inner(change, mean)) ** 2 / 2
        for z in versions
    ]
    return _turned(versions, matches, turns)


def _linear_fit(training: Array, held_out: Array) -> tuple[Array, float]:
    """The (k,) energies that a Wiener filter in the training rows' first principal components
    leaves of the held-out ones, and the sum of its weights."""
    mean = training.mean(axis=0)
    variance, axes = np.linalg.eigh(np.cov(training.T))
    signal = clean_variance(variance, np.array(training.shape[1] / len(training)))
    weights = signal / (1 + signal) * (np.arange(len(signal))[::-1] < CHANGES)
    return (((held_out - mean) @ axes * (1 - weights)) ** 2).sum(axis=1), float(weights.sum())
