"""From further picks and a model to a filtered store."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array, blocks, joined, row_blocks, rows_by_label
from smhdenoise.errors import InputError
from smhdenoise.estimators.landmarks.model import LandmarkPrediction
from smhdenoise.estimators.volume.refinement import POSE_BLOCK
from smhdenoise.imaging.transfer import Optics
from smhdenoise.particles import ImageSource, Particles
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.further.predicting import Estimators, Predicted, predict
from smhdenoise.pipeline.further.verdicts import record_verdicts
from smhdenoise.pipeline.partition import FEWEST_IMAGES
from smhdenoise.pipeline.spca import findings
from smhdenoise.pipeline.spca.despecking import Despecked
from smhdenoise.pipeline.spca.emptiness import blank
from smhdenoise.pipeline.spca.inspection import Inspection, inspect
from smhdenoise.pipeline.spca.landmarks import record_picks
from smhdenoise.pipeline.spca.preparation import equalized, noise_is_comparable
from smhdenoise.pipeline.spca.straightening import straightened, straightened_listing
from smhdenoise.pipeline.spca.whitening import origins_of
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.pipeline.volumes.ruling import Examined
from smhdenoise.pipeline.volumes.shapes import place_on_shapes
from smhdenoise.runtime import Runtime
from smhdenoise.validation.clues import Clues

#: The share by which the pixel size of further picks may differ from the model's.
PIXEL_TOLERANCE = 0.01


def apply(model: Store, particles: Particles, out: h5py.Group, runtime: Runtime) -> dict[str, Any]:
    """Write what the filter would have left of these picks, and return a summary.

    While the model fits, the result for a micrograph does not depend on which others come with it.
    """
    particles, store = admitted(model, particles), Store(out)
    store.write_particles(particles)
    memory.check_particles(store.n, runtime)
    sets = _sets(model, particles)
    sources = _sources(particles, list(sets.values()))
    seen = inspect(particles, rows_by_label(sources), runtime)
    seen = replace(seen, across=0)  # micrographs are no half-sets
    normalized = straightened(replace(particles, images=seen.images))
    for own in (one for one in model.sets if one.number in sets):
        _apply_to_set(normalized, sets[own.number], sources, seen, own.copy_model(store), runtime)
    return _summary(model, store, seen, runtime)


def admitted(model: Store, particles: Particles) -> Particles:
    """The picks, with the model's pixel size if they state none; or an error."""
    box, pixel, own = particles.images.box, model.pixel_size, particles.pixel_size
    if box != model.box or (pixel and own and abs(own / pixel - 1) > PIXEL_TOLERANCE):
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
    return replace(particles, pixel_size=own or pixel or None)


def _sets(model: Store, particles: Particles) -> dict[int, Array]:
    """The rows for each of the model's sets. Picks of no half-set meet the model of the first."""
    numbers = np.full(len(particles.images), model.sets[0].number)
    if len(model.sets) > 1 and particles.halves is not None:
        numbers = particles.halves
    return {int(number): np.flatnonzero(numbers == number) for number in np.unique(numbers)}


def _sources(particles: Particles, sets: list[Array]) -> Array:
    """(n,) labels from 0, equal for the picks of one set that share their noise and grey scale:
    those of a micrograph, or of all the micrographs that have too few to show theirs."""
    keys = np.zeros((3, len(particles.images)), np.int64)
    for number, rows in enumerate(sets):
        keys[0, rows] = number
    for key, known in zip(keys[1:], (particles.optics_groups, particles.micrographs), strict=True):
        key[:] = 0 if known is None else known
    _, labels, counts = np.unique(keys, axis=1, return_inverse=True, return_counts=True)
    keys[2, counts[labels] < FEWEST_IMAGES] = -1
    return np.unique(keys, axis=1, return_inverse=True)[1]


def _apply_to_set(
    particles: Particles,
    rows: Array,
    sources: Array,
    seen: Inspection,
    out: StoredSet,
    runtime: Runtime,
) -> None:
    """out : holds the model, and no images yet."""
    out.set_phase_flipped(particles.phase_flipped)
    particles, fitted = _prepared(particles, rows, sources, seen, out, runtime), out.fitted
    with runtime.scratch(8 * len(out) * len(out.pca.basis.m)) as scratch:
        noisy = Coefficients.create(scratch, len(out), out.pca.basis.m)
        landmarks, clues, volumes = _predicted(particles, noisy, out, runtime)
        record_picks(landmarks, clues, fitted.standard, out.origin, out)
        if fitted.empty:
            blank(out)
        if not fitted.fades:
            out.presence = out.fault == 0
        record_verdicts(clues, volumes, sources[out.rows], out)
        place_on_shapes(noisy, out, runtime)


def _prepared(
    particles: Particles,
    rows: Array,
    sources: Array,
    seen: Inspection,
    out: StoredSet,
    runtime: Runtime,
) -> Particles:
    """With the model's noise and without specks. It stores which rows are the set's images."""
    noise, images = out.fitted.noise, particles.images
    assert noise
    noise = replace(noise, comparable=noise.comparable and noise_is_comparable(particles))
    counted = np.isin(np.arange(len(images)), seen.distinct(rows))
    camera, ice = noise.colors_of(images, sources, counted, runtime)
    particles, ice = equalized(particles, camera, ice)
    if remover := out.fitted.specks:
        optics = Optics(particles.ctf, out.pca.transfer.field, particles.phase_flipped)
        particles = replace(particles, images=Despecked(particles.images, remover, optics))
    if particles.origins is not None:
        particles = replace(particles, origins=particles.origins * out.fitted.origins_factor)
    out.rows, listing = seen.listing(rows, out.radius, camera)
    out.write_listing(straightened_listing(listing, out.store.distortions))
    out.ice = ice[out.rows] if ice.any() else None
    out.fault, out.origin = seen.faults[out.rows], origins_of(particles, out.rows)
    return particles


def _predicted(
    particles: Particles, noisy: Coefficients, out: StoredSet, runtime: Runtime
) -> tuple[LandmarkPrediction, Clues, list[Examined]]:
    """Store the coefficients of the set's images, before and after the filter, and return the rest
    of what is `Predicted`."""
    rows, ctf, origins, model = out.rows, out.ctf, out.origin, Estimators.of(out)
    filtered = out.create_coefficients(len(out), out.pca.basis.m)

    def load(part: slice) -> tuple[ImageSource, Array | None, Array]:
        return particles.images.take(rows[part]), None if ctf is None else ctf[part], origins[part]

    def keep(part: slice, found: Predicted) -> tuple[LandmarkPrediction, Clues, list[Examined]]:
        noisy.write(part, found.noisy)
        filtered.write(part, found.filtered)
        return found.landmarks, found.clues, found.volumes

    most = min(row_blocks(len(out), len(model.transfer.band))[0].stop, POSE_BLOCK)
    parts = blocks(len(out), min(most, -(-len(out) // 2)))
    found = runtime.map(predict, parts, model, "Denoising", load=load, keep=keep)
    landmarks, clues, volumes = zip(*found, strict=True)
    return joined(landmarks), joined(clues), [joined(own) for own in zip(*volumes, strict=True)]


def _summary(model: Store, store: Store, seen: Inspection, runtime: Runtime) -> dict[str, Any]:
    foreign = int(store.gather(lambda one: one.foreign).sum())
    if foreign:
        runtime.warn(
            f"The model does not fit {foreign:,} of {store.n:,} picks: on their micrographs few "
            "picks look like its particles. They may hold another molecule, or mostly junk, or "
            "have other optics or the opposite contrast. They come out blank and score below 0.5. "
            "To see what they hold, give them to `smhdenoise run`."
        )
    if not any(one.fitted.standard or one.volumes for one in model.sets):
        runtime.warn(
            "The model has neither landmarks nor a volume. So the picks get no score, and whether "
            "they are of its specimen is not known."
        )
    return {
        "n": store.n,
        **findings.of_images(store, seen, runtime),
        "foreign_count": foreign,
        "particle_count": float(store.gather(StoredSet.probabilities).sum()),
    }
