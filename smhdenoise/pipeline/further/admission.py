"""Whether picks can meet a model, and which of them are treated together."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.imaging.distortion import MOST_RESCALING
from smhdenoise.particles import Particles
from smhdenoise.pipeline.spca.straightening import at_pixel_size
from smhdenoise.pipeline.store.sets import Store


def admitted(model: Store, particles: Particles) -> Particles:
    """The picks at the model's pixel size; or an error."""
    box, pixel, own = particles.images.box, model.pixel_size, particles.pixel_size
    if pixel and (sizes := particles.pixel_sizes) is not None:
        own = sizes[np.abs(sizes - pixel).argmax()]
    if box != model.box or (pixel and own and abs(own / pixel - 1) > MOST_RESCALING):
        theirs, ours = (f" of {size:g} Å" if size else "" for size in (own, pixel))
        raise InputError(
            f"The picks have {box} px{theirs}, and the model {model.box} px{ours}. Extract them as "
            "the model's were, or give --pixel-size if the files state a wrong one."
        )
    if (particles.ctf is not None) != (has_ctf := model.sets[0].fitted.has_ctf):
        raise InputError(
            f"The model was fitted {'with' if has_ctf else 'without'} CTFs, and the picks have "
            f"{'none' if has_ctf else 'some'}. Give them as the model's own picks were given."
        )
    return at_pixel_size(particles, pixel or particles.pixel_size)


def set_numbers(model: Store, particles: Particles) -> Array:
    """(n,) the model's set that each pick meets. Picks of no half-set meet the first."""
    if len(model.sets) > 1 and particles.halves is not None:
        return particles.halves
    return np.full(len(particles.images), model.sets[0].number, np.int8)


def micrograph_labels(model: Store, particles: Particles, fewest: int = 0) -> Array:
    """(n,) labels from 0, equal for the picks of one micrograph that meet the same set. They share
    their noise and their grey scale.

    fewest : all the micrographs that have fewer picks count as one.
    """
    keys = np.zeros((3, len(particles.images)), np.int64)
    known = set_numbers(model, particles), particles.optics_groups, particles.micrographs
    for key, values in zip(keys, known, strict=True):
        key[:] = 0 if values is None else values
    labels = _labels(keys)
    keys[2, np.bincount(labels)[labels] < fewest] = -1
    return _labels(keys) if fewest else labels


def _labels(keys: Array) -> Array:
    """(n,) from 0, equal for equal columns of (k, n) integers from −1 up."""
    joint = np.ravel_multi_index(keys + 1, keys.max(axis=1) + 2)
    return np.unique(joint, return_inverse=True)[1]
