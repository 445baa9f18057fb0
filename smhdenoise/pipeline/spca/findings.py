"""What the first stage tells the user: its summary and its warnings."""

from typing import Any

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.errors import InputError
from smhdenoise.estimators.landmarks.model import LandmarkModel
from smhdenoise.estimators.wiener import SteerablePCA
from smhdenoise.imaging import background
from smhdenoise.imaging.ctf_check import ctf_warning
from smhdenoise.imaging.screening import FAULTS
from smhdenoise.particles import Particles
from smhdenoise.pipeline.spca.inspection import Inspection
from smhdenoise.pipeline.spca.plan import Plan
from smhdenoise.pipeline.spca.preparation import Prepared
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: The diameter is that of the circle with this share of the signal's energy.
ENCLOSED = 0.99
#: Faulty images that a warning names; the summary lists them all, up to LISTED.
NAMED, LISTED = 5, 10_000
#: What the first pass over the pixels found of an image: its code of `imaging.screening`; and
#: whether it is a copy of another, had hot pixels, had a grey scale of its own, and had a ramp.
CONDITION_DTYPE = np.dtype(
    [("fault", "u1"), ("identical", "?"), ("mended", "?"), ("rescaled", "?"), ("ramp", "?")]
)


def require_sound(faults: Array) -> None:
    if faults.all():
        raise InputError(
            "No image can be used: each is constant, or holds NaN or Inf. "
            "Check the stack in a viewer, and extract the particles again."
        )


def warn_of_pooled_halves(particles: Particles, settings: Settings, runtime: Runtime) -> None:
    if particles.halves is not None and not settings.halves and np.ptp(particles.halves):
        runtime.warn(
            "The input has half-sets, and they are pooled: an FSC between the denoised halves "
            "would be inflated. Add --halves to keep them apart."
        )


def warn_of_metadata(prepared: Prepared, one: StoredSet, runtime: Runtime) -> None:
    if prepared.misfit:
        runtime.warn(ctf_warning(prepared.misfit, one.store.pixel_size))
    if (factor := prepared.origins_factor) != 1:
        done = f"multiplied by {factor:.2g}, which centres them best" if factor else "left out"
        runtime.warn(
            "The input's origins do not centre the images: they scatter the particles more widely "
            f"than they were picked. They were {done}. Check their unit and their sign."
        )
    if prepared.specked:
        runtime.note(f"  Specks: taken out of {prepared.specked:.0%} of the picks.")


def of_set(
    one: StoredSet, prepared: Prepared, plan: Plan, landmarks: LandmarkModel | None
) -> dict[str, Any]:
    pca, box, pixel = one.pca, one.store.box, one.store.pixel_size or None
    odds, shifts = one.odds, one.shift
    diameter = box * min(_diameter(pca), 2 * plan.trough or 1)
    return {
        "n": len(odds),
        "band": 2 * plan.limit / box,
        "resolution_angstrom": pixel and box * pixel / plan.limit,
        "diameter_px": diameter,
        "diameter_angstrom": pixel and diameter * pixel,
        "noise_variance": plan.variance,
        "signal_energy": pca.varying_energy + pca.mean_energy,
        "components": int(pca.significant.sum()),
        "landmarks": len(landmarks.landmarks.points) if landmarks else 0,
        "max_shift": landmarks.landmarks.prior.searched_reach if landmarks else 0.0,
        "shift_rms_px": box * float(np.sqrt(np.mean(shifts[odds >= min(odds.max(), 0)] ** 2))),
        "crowded": plan.crowded,
        "specked_share": prepared.specked,
        "masked": plan.exposed < 1,
        "filaments": plan.filaments,
        "contrast_spread": landmarks.landmarks.prior.amplitude if landmarks else None,
    }


def of_stage(
    store: Store, sets: list[dict[str, Any]], seen: Inspection, runtime: Runtime
) -> dict[str, Any]:
    """The stage's summary, given those of its sets."""
    images = of_images(conditions_of(store, seen), store.originals, seen.across, runtime)
    odds = store.gather(lambda one: one.odds)
    if any(one["filaments"] for one in sets):
        runtime.warn(
            "The picks are segments of filaments, and the method is made for particles that end "
            "within the box. Filaments are cut off at a disc, their signal in the corners is taken "
            "for noise, and no estimate of the result's quality would hold, so none is given."
        )
    judged = all(one["landmarks"] for one in sets)
    return {
        "n": len(odds),
        **images,
        "estimated": {"junk_share": float((odds < 0).mean()) if judged else None},
        "sets": sets,
    }


def conditions_of(store: Store, seen: Inspection | None = None) -> Array:
    """(n,) records of `CONDITION_DTYPE`. A stage file alone tells only the faults."""
    conditions = np.zeros(store.n, CONDITION_DTYPE)
    conditions["fault"] = store.gather(lambda one: one.fault)
    if seen:
        gray = seen.images.gray
        conditions["identical"] = seen.copies != np.arange(store.n)
        conditions["mended"], conditions["rescaled"] = seen.mended, gray.scale != 1
        conditions["ramp"] = gray.slopes.any(axis=1)
    return conditions


def of_images(conditions: Array, originals: Array, across: int, runtime: Runtime) -> dict[str, Any]:
    """The faults, the repeats and the grey scales.

    originals : as in `Store`. across : as in `Inspection`.
    """
    faults = conditions["fault"]
    bad = np.flatnonzero(faults)
    listed = [{"row": int(row) + 1, "fault": FAULTS[faults[row]]} for row in bad[:LISTED]]
    if len(bad):
        named = ", ".join(f"{item['row']} ({item['fault']})" for item in listed[:NAMED])
        runtime.warn(
            f"{len(bad):,} images are faulty: row {named}{', ...' if len(bad) > NAMED else ''}. "
            "They take part in no estimate, and come out blank with a score of 0. The summary "
            "lists them."
        )
    repeated = int(np.count_nonzero(originals != np.arange(len(originals))))
    identical, mended, rescaled, leveled = (
        int(conditions[name].sum()) for name in ("identical", "mended", "rescaled", "ramp")
    )
    _warn_of_shared_noise(repeated, identical, across, runtime)
    if rescaled or leveled:
        runtime.note(
            f"  Normalised: {rescaled:,} images had their own grey scale, and {leveled:,} a ramp."
        )
    if mended:
        runtime.note(f"  Hot pixels: mended in {mended:,} images.")
    return {
        "mended_count": mended,
        "faulty_count": len(bad),
        "faulty": listed,
        "repeated_count": repeated,
        "rescaled_count": rescaled,
        "ramp_count": leveled,
    }


def _warn_of_shared_noise(repeated: int, identical: int, across: int, runtime: Runtime) -> None:
    if repeated:
        counts = {"the same image": identical, "overlapping picks": repeated - identical}
        kinds = [f"{kind}: {count:,}" for kind, count in counts.items() if count]
        runtime.warn(
            f"{repeated:,} rows repeat another ({', '.join(kinds)}). Each particle "
            "was denoised once, and all its rows get that result. `smhdenoise select --no-repeats` "
            "drops them."
        )
    if across:
        runtime.warn(
            f"{across:,} particles stand in both half-sets, as the same image or as overlapping "
            "picks. The halves share that noise, which inflates any FSC between them."
        )


def _diameter(pca: SteerablePCA) -> float:
    """Of the region in which the centred images vary, as a share of the box."""
    basis, box = pca.basis, pca.basis.band.box
    strongest = np.argsort(-pca.signal * pca.significant)[:60]
    amplitudes = np.eye(len(basis.m))[strongest] * np.sqrt(pca.signal * degrees_of_freedom(basis.m))
    images = basis.band.images(np.vstack([basis.synthesize(amplitudes), pca.mean]), box)
    radii = background.radii(box).ravel()
    order = np.argsort(radii)
    enclosed = np.cumsum((images**2).sum(axis=0).ravel()[order], dtype=float)
    return 2 * float(radii[order][np.searchsorted(enclosed, ENCLOSED * enclosed[-1])])
