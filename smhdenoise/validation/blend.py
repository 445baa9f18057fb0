"""The weights of competing estimates.

A blend starts from one that is known to be safe. Least squares on the risk proposes better weights,
and the held-out images say how far to go toward them. That step shrinks smoothly to 0 as its
evidence fades, so no result jumps when a test is barely passed or barely failed.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.validation.risk import NOISY, Moments, quadratic
from smhdenoise.validation.significance import SIGNIFICANCE
from smhdenoise.validation.split import FOLDS

#: The weights are free at no more than so many cells, and are linear in between.
MOST_KNOTS = 12
#: Every weight rests on the noise level, which is known only to about this share. So the noisy
#: image is taken to have so much more noise, and no smaller step than this is believed.
NOISE_DOUBT = 0.06
#: The pulls toward the start among which cross-validation chooses, in noise variances.
RIDGES = np.logspace(1, -5, 7)


@dataclass(frozen=True)
class Blend:
    """weights : (cells, F) of each estimate.
    errors : (cells,) the estimated mean squared error, in noise variances.
    """

    weights: Array
    errors: Array


def least_risk(
    moments: Moments, start: Array, places: Array | None = None, ridges: Array = RIDGES
) -> Blend:
    """The blend of the least cross-validated risk. The noisy image's weight is only ever scaled,
    and never below 0, so one that starts at 0 stays there.

    moments : of at least two groups of images. start : (cells, F).
    places : (cells,) from 0 to 1. The weights change smoothly with it; with None, they change alike
        in all cells.
    """
    groups, cells, count = moments.divergence.shape
    knots = 1 if places is None else int(np.clip(cells // 3, 1, MOST_KNOTS))
    place = np.zeros(cells) if places is None else places * (knots - 1)
    hats = np.maximum(1 - np.abs(place[:, None] - np.arange(knots)), 0)
    scale = np.column_stack([start[:, 0], np.ones((cells, count - 1))])
    # design[c] @ parameters is the change of cell c's weights from the start.
    design = np.einsum("ck,cf,fg->cfkg", hats, scale, np.eye(count)).reshape(cells, count, -1)
    flat, with_truth = design.reshape(cells * count, -1), moments.with_truth
    cells_per_parameter = np.repeat(hats.sum(axis=0), count)
    of_noisy = np.arange(knots * count) % count == 0

    def solutions(used: Array) -> list[Array]:
        gram = moments.gram[used].mean(axis=0)
        pull = with_truth[used].mean(axis=0) - np.vecdot(gram, start[:, None])
        normal, right = flat.T @ (gram @ design).reshape(flat.shape), flat.T @ pull.ravel()
        ridged = (normal + np.diag(ridge * cells_per_parameter) for ridge in ridges)
        return [start + design @ _bounded(matrix, right, of_noisy) for matrix in ridged]

    every = np.arange(groups)
    errors = np.mean(
        [[moments.error(w, every == g) for w in solutions(every != g)] for g in every], axis=0
    )
    best = errors.sum(axis=1).argmin()
    return Blend(solutions(every >= 0)[best], errors[best])


def least_risk_of_images(
    images: Moments,
    counted: Array,
    start: Array,
    places: Array | None = None,
    ridges: Array = RIDGES,
) -> Array:
    """The weights of `least_risk`, from the moments of single images with these (k,) weights.

    They stay between 0 and 1: to subtract one estimate from another would rest on an exact noise
    level.
    """
    return least_risk(images.pooled(counted, FOLDS), start, places, ridges).weights.clip(0, 1)


def slopes(images: Moments, start: Array, proposal: Array) -> tuple[Array, Array]:
    """For each image, a and b such that the step t from `start` toward `proposal` lowers its risk
    by 2·t·a − t²·b. Thus b is the squared distance between the two blends."""
    change = proposal - start
    toward_truth = np.vecdot(images.with_truth, change) - quadratic(images.gram, change, start)
    return toward_truth.sum(axis=1), quadratic(images.gram, change, change).sum(axis=1)


def credibility(slope: Array, size: Array, counted: Array) -> float:
    """From 0 to 1: James and Stein's factor on a step. It is 0 unless the slope is significant.

    slope, size : (k,) from `slopes`, of held-out images. counted : (k,) their weights.
    """
    total = counted.sum() + 1e-30
    mean, distance = counted @ slope / total, counted @ size / total
    if min(mean, distance) <= 0:
        return 0.0
    # Unit noise alone gives a slope the variance `size`, whatever a few images may suggest.
    variance = max(counted @ (slope - size * mean / distance) ** 2 / total, distance)
    # As in Student's distribution, three images or fewer can prove nothing.
    squared_error = variance / max(total**2 / (counted @ counted) - 3, 1e-9)
    doubt = SIGNIFICANCE**2 * squared_error + (NOISE_DOUBT * distance) ** 2
    return float(max(1 - doubt / mean**2, 0))


def borne_out(training: Moments, held_out: Moments, start: Array, places: Array) -> Blend:
    """The blend that the training images propose, as far as the held-out images bear it out.

    training : of groups of images. held_out : of single images. See `least_risk` for the rest.
    """
    cautious = _with_more_noise(training)
    proposal = least_risk(cautious, start, places)
    slope, size = slopes(_with_more_noise(held_out), start, proposal.weights)
    step = credibility(slope, size, np.ones(len(slope)))
    step = step and min(step * slope.sum() / size.sum(), 1)
    weights = start + step * (proposal.weights - start)
    optimism = proposal.errors - cautious.error(proposal.weights)
    return Blend(weights, training.error(weights) + step * optimism)


def _with_more_noise(moments: Moments) -> Moments:
    factors = np.where(np.array(moments.names) == NOISY, 1 + NOISE_DOUBT, 1)
    return replace(moments, divergence=moments.divergence * factors)


def _bounded(normal: Array, right: Array, bounded: Array) -> Array:
    """Least squares in which the parameters of a mask stay above −1.

    SciPy's `nnls` finds the same solutions, but loading it takes a tenth of a small run.
    """
    solution, free = np.zeros(len(right)), np.ones(len(right), bool)
    while True:
        solution[~free] = -1
        known = right[free] + normal[np.ix_(free, ~free)].sum(axis=1)
        solution[free] = np.linalg.solve(normal[np.ix_(free, free)], known)
        below = bounded & free & (solution < -1)
        if not below.any():
            return solution
        free &= ~below
