"""The landmarks as class averages. Each set's are numbered from its commonest on."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.pipeline.reconstruct.synthesis import shrunk
from smhdenoise.pipeline.store.sets import Store, StoredSet


def ranked_views(one: StoredSet) -> tuple[Array, Array]:
    """The indices of a set's landmarks, the commonest first, and the particles nearest to each.
    A view and its mirror image count as one."""
    if (landmarks := one.landmarks) is None:
        return np.empty(0, int), np.empty(0, int)
    nearest = one.view[(one.odds >= 0) & (one.view >= 0)] % len(landmarks)
    counts = np.bincount(nearest, minlength=len(landmarks))
    # Further picks keep the order of the model's own.
    order = one.fitted.view_order if one.is_further else np.argsort(-counts, kind="stable")
    return order, counts[order]


def view_numbers(store: Store) -> Array:
    """(n,) each row's class average, from 1; 0 if it has none."""
    orders = {one.number: ranked_views(one)[0] for one in store.sets}

    def numbers(one: StoredSet) -> Array:
        if not len(order := orders[one.number]):
            return np.zeros(len(one), int)
        first = 1 + sum(len(own) for number, own in orders.items() if number < one.number)
        return (
            (first + np.argsort(order)[one.view % len(order)]) * (one.view >= 0) * (one.fault == 0)
        )

    return store.gather(numbers).astype(np.int32)


def averages_of(one: StoredSet, box: int, most: int | None = None) -> Array:
    """(views, box, box) float32 without the CTF, in the grey scale of the images."""
    if (landmarks := one.landmarks) is None:
        return np.empty((0, box, box), np.float32)
    transfer = shrunk(one.pca.transfer, box, one.store.box)
    spectra = landmarks[ranked_views(one)[0][:most], : len(transfer.band)]
    return transfer.band.images(transfer.restore(spectra, None), box)


def class_averages(store: Store, box: int) -> Array:
    return np.concatenate([averages_of(one, box) for one in store.sets])
