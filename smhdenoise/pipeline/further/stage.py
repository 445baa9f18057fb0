"""From further picks and a model to a filtered store."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array, blocks, joined, row_blocks, rows_by_label
from smhdenoise.estimators.landmarks.model import LandmarkPrediction
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.refinement import POSE_BLOCK
from smhdenoise.imaging.transfer import Optics
from smhdenoise.particles import ImageSource, Particles
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.further.admission import admitted, micrograph_labels, set_numbers
from smhdenoise.pipeline.further.misfit import TEST_DTYPE, foreign_among
from smhdenoise.pipeline.further.predicting import Estimators, Predicted, predict
from smhdenoise.pipeline.further.verdicts import record_verdicts
from smhdenoise.pipeline.listing import Listing
from smhdenoise.pipeline.partition import FEWEST_IMAGES
from smhdenoise.pipeline.spca import findings
from smhdenoise.pipeline.spca.despecking import Despecked
from smhdenoise.pipeline.spca.emptiness import blank
from smhdenoise.pipeline.spca.inspection import Inspection, inspect
from smhdenoise.pipeline.spca.landmarks import record_picks
from smhdenoise.pipeline.spca.preparation import equalized, shaped_noise
from smhdenoise.pipeline.spca.straightening import straightened, straightened_listing
from smhdenoise.pipeline.spca.whitening import origins_of
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.pipeline.volumes.blending import Explained
from smhdenoise.pipeline.volumes.ruling import Examined
from smhdenoise.pipeline.volumes.shapes import place_on_shapes
from smhdenoise.runtime import Runtime
from smhdenoise.validation.clues import Clues


def apply(model: Store, particles: Particles, out: h5py.Group, runtime: Runtime) -> dict[str, Any]:
    """Write what the filter would have left of these picks, and return a summary."""
    conditions, store = denoise(model, particles, out, runtime), Store(out)
    _, foreign, probabilities = verdicts_of(store)
    return summarize(model, conditions, store.originals, foreign, probabilities, runtime)


def denoise(
    model: Store,
    particles: Particles,
    out: h5py.Group,
    runtime: Runtime,
    foreign: Array | None = None,
) -> Array:
    """The same, but it returns the (n,) records of `findings.CONDITION_DTYPE`.

    While the model fits, the result for a micrograph does not depend on which others come with it.
    foreign : (n,) mask from `foreign_rows`, if these picks are some of a larger input.
    """
    particles, store = admitted(model, particles), Store(out)
    store.write_particles(particles)
    n, volumes = store.n, [volume.blend.volume for one in model.sets for volume in one.volumes]
    needs = [memory.for_pixels(n, store.box, runtime), memory.for_applying(n, volumes, runtime)]
    memory.require(needs, n, store.box, runtime)
    numbers, sources = set_numbers(model, particles), micrograph_labels(model, particles)
    # It takes some picks to tell whether the model fits.
    judged_together = micrograph_labels(model, particles, FEWEST_IMAGES)
    seen = inspect(particles, rows_by_label(sources), runtime)
    normalized = straightened(replace(particles, images=seen.images))
    for own in model.sets:
        one = own.copy_model(store)
        if len(rows := np.flatnonzero(numbers == own.number)):
            one.set_phase_flipped(particles.phase_flipped)
            prepared = _prepared(normalized, rows, sources, seen, one, runtime)
            known = None if foreign is None else foreign[one.rows]
            _apply_to_set(prepared, judged_together[one.rows], known, one, runtime)
        else:
            _write_no_picks(one)
    return findings.conditions_of(store, seen)


def _apply_to_set(
    particles: Particles, labels: Array, foreign: Array | None, out: StoredSet, runtime: Runtime
) -> None:
    """labels, foreign : as for `record_verdicts`."""
    fitted = out.fitted
    with runtime.scratch(8 * len(out) * len(out.pca.basis.m)) as scratch:
        noisy = Coefficients.create(scratch, len(out), out.pca.basis.m)
        landmarks, clues, volumes = _predicted(particles, noisy, out, runtime)
        record_picks(landmarks, clues, fitted.standard, out.origin, out)
        if fitted.empty:
            blank(out)
        if not fitted.fades:
            out.presence = out.fault == 0
        record_verdicts(clues, volumes, labels, foreign, out)
        place_on_shapes(noisy, out, runtime)


def _write_no_picks(out: StoredSet) -> None:
    """A half-set without picks still has its part in the numbering of views, classes and modes."""
    none, shifts = np.empty(0, np.float32), np.empty((0, 2), np.float32)
    out.rows = out.view = none.astype(int)
    out.fault = out.reason = none.astype(np.uint8)
    out.odds = out.presence = out.angle = none
    out.shift, out.foreign, out.fit_tests = shifts, none.astype(bool), np.empty(0, TEST_DTYPE)
    out.write_listing(Listing.plain(out.rows, none))
    for volume in out.volumes:
        poses = Poses.unknown(shifts).with_coordinates(len(volume.blend.volume.modes))
        volume.write_explained(Explained(poses, none, none))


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
    counted = np.isin(np.arange(len(images)), seen.distinct(rows))
    camera, ice = noise.colors_of(images, sources, counted, shaped_noise(particles), runtime)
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


def verdicts_of(store: Store) -> tuple[Array, Array, Array]:
    """For each of n rows: its record of `TEST_DTYPE`, whether it is foreign to the model, and the
    probability that it is a particle. A model's own picks are not tested."""
    tests, foreign = np.zeros(store.n, TEST_DTYPE), np.zeros(store.n, bool)
    if store.sets[0].is_further:
        tests, foreign = store.gather(lambda s: s.fit_tests), store.gather(lambda s: s.foreign)
    return tests, foreign, store.gather(StoredSet.probabilities)


def foreign_rows(model: Store, particles: Particles, tests: Array, originals: Array) -> Array:
    """(n,) mask of the rows that `apply` would find foreign, from their tests and the rows that
    stand for them. That depends on all the picks of an input."""
    foreign, numbers = np.zeros(len(tests), bool), set_numbers(model, particles)
    labels = micrograph_labels(model, particles, FEWEST_IMAGES)
    for one in model.sets:
        rows = np.unique(originals[numbers == one.number])
        foreign[rows] = foreign_among(tests[rows], labels[rows], one.fitted.kept_share)
    return foreign[originals]


def summarize(
    model: Store,
    conditions: Array,
    originals: Array,
    foreign: Array,
    probabilities: Array,
    runtime: Runtime,
) -> dict[str, Any]:
    """The summary and the warnings, from what was found of each of n rows."""
    n, unfit = len(foreign), int(foreign.sum())
    findings.require_sound(conditions["fault"])
    if unfit:
        runtime.warn(
            f"The model does not fit {unfit:,} of {n:,} picks: on their micrographs few "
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
        "n": n,
        **findings.of_images(conditions, originals, 0, runtime),
        "foreign_count": unfit,
        "particle_count": float(probabilities.sum(dtype=float)),
    }
