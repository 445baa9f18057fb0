"""Each image's likelihood summed over all poses, and its back-projection weighted by them.

The scan of all views gives only each view's best angle and shift. A few views are drawn by those
values, and summed exactly over all angles and shifts. Dividing by the chance of each draw makes the
total an unbiased estimate of the sum over all views.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from smhdenoise.alignment.matching import with_mirrors
from smhdenoise.alignment.posterior import weigh
from smhdenoise.alignment.prior import Prior
from smhdenoise.alignment.search import ShiftGrid, compressed_search
from smhdenoise.arrays import Array, complex_view, real_view
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.grid import inserted
from smhdenoise.graph.kernel import phases
from smhdenoise.kernels.lanes import LOWEST_EXPONENT
from smhdenoise.observations.observed import Observations

#: The views that are drawn for each image.
DRAWN = 4
#: The shifts reach so many standard deviations, which holds 96 % of them.
DEVIATIONS = 2.5


@dataclass(frozen=True)
class Marginal:
    """What n images say of a volume.

    evidence : (n,) the log-likelihood of each over that of noise, allowing that it may be empty.
    sums : as from `Grid.insert`, of what the volume leaves of them.
    """

    evidence: Array
    sums: Array


def marginalize(
    volume: Volume,
    images: Observations,
    whitening: Array,
    basis: SpectralBasis,
    views: Array,
    prior: Prior,
    rng: np.random.Generator,
) -> Marginal:
    """whitening : from the volume's slices to the images' signal. basis : in which they meet.
    views : (t, 3, 3) rotations that cover the sphere evenly, together with their mirror images.
    """
    grid, band, n, t = volume.grid, basis.band, len(images), len(views)
    slices, whitening = grid.slices(volume.spectrum, views, len(band)), whitening[: len(band)]
    points, shifts = basis.expand(slices * whitening), _shifts(prior, band.limit, rng)
    search, templates = compressed_search(basis, points, prior), basis.synthesize(points)
    view, chance = _drawn(search.match(images, shifts)[1].values, rng)

    # (n, DRAWN, shifts, angles) log-probabilities, from the products at each angular frequency.
    z = basis.expand_at(images.weighted(len(band)), shifts)
    orders, count = np.arange(basis.m.max() + 1), 3 * int(search.basis.m.max()) + 4
    turns = real_view(phases((np.arange(count) + rng.random()) * 2 * np.pi / count, orders))
    of_order = np.kron(basis.m[:, None] == orders, np.eye(2)).astype(np.float32)
    products = real_view(z[:, None] * with_mirrors(points)[view, None].conj())
    logs = (products.reshape(-1, len(of_order)) @ (of_order @ turns.T)).reshape(n, DRAWN, -1, count)
    power = band.ring_means(images.gains[:, : len(band)] ** 2)
    energy = (np.abs(templates) ** 2 @ band.rings)[view % t] @ power[..., None]
    of_shift = prior.of_shifts(shifts) - np.logaddexp.reduce(prior.of_shifts(shifts))
    of_view = energy / 2 + np.log(chance * DRAWN * count * 2 * t)[..., None]
    logs += (of_shift - of_view).astype(np.float32)[..., None]

    peak = logs.max(axis=(1, 2, 3), keepdims=True)
    weights = np.exp(np.maximum(logs - peak, LOWEST_EXPONENT, out=logs), out=logs)
    by_view = weights.reshape(n, DRAWN, -1).sum(axis=2)
    total = by_view.sum(axis=1)
    evidence = peak.ravel() + np.log(total)
    factor = (expit(evidence - logit(prior.empty)) / total).astype(np.float32)[:, None, None]

    # Each image's mean over its shifts and angles, as each of its views would have it.
    back = complex_view(weights.reshape(-1, count) @ (turns @ of_order.T)).conj()
    means = (back.reshape(n, DRAWN, *z.shape[1:]) * z[:, None]).sum(axis=2) * factor
    means = np.where((view >= t)[..., None], means.conj(), means).reshape(n * DRAWN, -1)
    members = (view.ravel() % t == np.arange(t)[:, None]).astype(np.float32)
    seen = members @ (by_view[..., None] * factor * power[:, None]).reshape(n * DRAWN, -1)
    gains = np.sqrt(seen @ band.rings.T + 1e-12).astype(np.float32)
    # The basis holds only a part of each image, so the volume is compared with the same part.
    left = complex_view(members @ real_view(means)) - basis.expand(gains**2 * templates)
    sums = inserted(grid, (basis.synthesize(left) / gains, gains * whitening), views)
    return Marginal(prior.allowing_empty(evidence), sums)


def _shifts(prior: Prior, limit: float, rng: np.random.Generator) -> Array:
    """(s, 2) a grid at a random angle, for a band up to this frequency."""
    shifts = ShiftGrid.covering(min(DEVIATIONS * prior.shift, prior.reach), limit / 2).shifts
    return real_view(complex_view(shifts) * np.exp(2j * np.pi * rng.random()).astype("c8"))


def _drawn(values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """(n, DRAWN) columns of (n, k) log-likelihoods, and the probability of each. They are drawn at
    even steps of the cumulative probability, which varies less than independent draws do."""
    chances = weigh(values)[0]
    marks = (np.arange(DRAWN) + rng.random((len(values), 1))) / DRAWN
    ends = np.cumsum(chances, axis=1, dtype=float)
    columns = (ends[:, None] < (marks * ends[:, -1:])[..., None]).sum(axis=2)
    return columns, np.take_along_axis(chances, columns, axis=1)
