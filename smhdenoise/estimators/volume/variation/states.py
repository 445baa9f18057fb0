"""Discrete states: the parts into which the graph falls, if the images show a gap between them."""

import numpy as np
import scipy  # its modules load on first use, and a run without a volume needs none of these

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.manifold import Manifold
from smhdenoise.estimators.volume.variation.judging import LEAST_GAIN, Jury
from smhdenoise.estimators.volume.variation.volumes import Volumes, root
from smhdenoise.validation.significance import is_significant

#: The most states, which need one mode less.
MOST_STATES = 8
#: The rounds in which places go to their nearest part.
ROUNDS = 10
#: The places along a continuous change that stands in for two states.
BRIDGE = 16


def parts_of(volumes: Volumes, jury: Jury) -> Manifold | None:
    """The fewest parts of the volumes' manifold whose centres explain the held-out images as well
    as all its places do; None if that takes too many."""
    assert volumes.manifold
    places, shares = volumes.manifold.places, volumes.manifold.shares + 1e-12
    points, whole = places @ root(volumes.metric()), jury.evidence(volumes.manifold)
    part = np.zeros(len(places), int)
    for count in range(2, MOST_STATES + 1):
        part = _with_one_more(points, shares, part)
        members = np.eye(count)[part].T * shares
        if not members.any(axis=1).all():
            return None
        parts = Manifold(members @ places / members.sum(axis=1)[:, None], members.sum(axis=1))
        loss = whole - jury.evidence(parts)
        if not is_significant(loss, LEAST_GAIN):
            return parts
    return None


def _with_one_more(points: Array, shares: Array, part: Array) -> Array:
    """Weighted k-means, after the widest part is cut across its longest axis."""

    def centers() -> Array:
        members = np.eye(part.max() + 1)[part].T * shares
        return members @ points / (members.sum(axis=1)[:, None] + 1e-30)

    offsets = points - centers()[part]
    widest = part == np.bincount(part, shares * (offsets**2).sum(axis=1)).argmax()
    axis = np.linalg.eigh((offsets.T * shares * widest) @ offsets)[1][:, -1]
    part = np.where(widest & (offsets @ axis > 0), part.max() + 1, part)
    for _ in range(ROUNDS):
        part = ((points[:, None] - centers()) ** 2).sum(axis=2).argmin(axis=1)
    return part


def as_states(volumes: Volumes, parts: Manifold) -> Volumes:
    """With these places alone, the commonest first, and as few modes as tell them apart."""
    order = np.argsort(-parts.shares)
    places, shares = parts.places[order], parts.shares[order] / parts.shares.sum()
    middle, weights = shares @ places, np.sqrt(shares)[:, None]
    coordinates = np.linalg.svd(weights * (places - middle) @ root(volumes.metric()))[0]
    # One direction is left empty by the centring. It may not be the last, if there are few modes.
    coordinates = np.linalg.qr(np.column_stack([weights, coordinates]))[0][:, 1:] / weights
    axes = (coordinates.T * shares) @ (places - middle)
    return volumes.in_basis(middle, axes, Manifold(coordinates, shares, discrete=True))


def has_gaps(volumes: Volumes, jury: Jury) -> bool:
    """Whether the held-out images prefer each state and its nearest to a continuous change from the
    one to the other, of the same mean and variance."""
    assert volumes.manifold
    places, shares = volumes.manifold.places, volumes.manifold.shares
    points, own = places @ root(volumes.metric()), jury.evidence(volumes.manifold)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    steps = np.linspace(-1, 1, BRIDGE)
    for a, b in zip(*scipy.sparse.csgraph.minimum_spanning_tree(distances).nonzero(), strict=True):
        both, others = shares[a] + shares[b], np.setdiff1d(np.arange(len(shares)), [a, b])
        p = shares[b] / both
        along = p + np.sqrt(p * (1 - p)) * steps / steps.std()
        bridge = Manifold(
            np.vstack([places[others], places[a] + along[:, None] * (places[b] - places[a])]),
            np.append(shares[others], np.full(BRIDGE, both / BRIDGE)),
        )
        gains = own - jury.evidence(bridge)
        if not is_significant(gains):
            return False
    return True
