"""The mask within which variation is looked for."""

from collections.abc import Iterable

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError

#: The voxels along a side of the stored mask. It has a soft edge, and needs no more.
VOXELS = 64


def focus_in_box(slabs: Iterable[Array], size: int, span: float, name: str) -> Array:
    """(VOXELS,) * 3 from 0 to 1 over the images' box, from a cubic mask that is centred on
    size // 2 and spans this share of the box.

    slabs : the mask, a few sections at a time. name : what to call it in an error.
    """
    places = (np.arange(VOXELS)[:, None] - VOXELS // 2) / VOXELS / span * size + size // 2
    width = max(size / VOXELS / span, 1)
    means = np.maximum(1 - np.abs(places - np.arange(size)) / width, 0).astype(np.float32) / width
    sections, lowest, highest = [], np.inf, -np.inf
    for slab in slabs:
        lowest, highest = min(lowest, float(slab.min())), max(highest, float(slab.max()))
        sections.append(means @ slab @ means.T)
    if highest <= 0 or lowest < -highest / 20:
        raise InputError(
            f"{name} is no mask: its values run from {lowest:g} to {highest:g}. Give one "
            "that is 1 where variation is to be looked for, and 0 elsewhere."
        )
    mask = np.tensordot(means, np.concatenate(sections), 1)
    if mask.max() < highest / 100:
        raise InputError(
            f"{name} masks nothing within the particles' box. Check its voxel size, and that it "
            "is centred as their map is."
        )
    return (mask / mask.max()).clip(0, 1).astype(np.float32)
