"""What the first stage tells the user: its summary and its warnings."""

from typing import Any

import numpy as np

from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.imaging import background
from smhdenoise.imaging.screening import FAULTS
from smhdenoise.landmarks.ensemble import Ensemble
from smhdenoise.particles import Particles
from smhdenoise.pipeline.pca import SteerablePCA
from smhdenoise.pipeline.spca.plan import Plan
from smhdenoise.pipeline.store import Store, StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: The diameter is that of the circle with this share of the signal's energy.
ENCLOSED = 0.98
#: Faulty images that a warning names; the summary lists them all, up to LISTED.
NAMED, LISTED = 5, 10_000


def warn_of_pooled_halves(particles: Particles, settings: Settings, runtime: Runtime) -> None:
    if particles.halves is not None and not settings.halves and np.ptp(particles.halves):
        runtime.warn(
            "The input has half-sets, and they are pooled: an FSC between the denoised halves "
            "would be inflated. Add --halves to keep them apart."
        )


def of_set(one: StoredSet, plan: Plan, landmarks: Ensemble | None) -> dict[str, Any]:
    pca, box, pixel = one.pca, one.store.box, one.store.pixel_size or None
    odds, shifts = one.odds, one.shift
    diameter = box * _diameter(pca)
    return {
        "n": len(odds),
        "band": 2 * plan.limit / box,
        "resolution_angstrom": pixel and box * pixel / plan.limit,
        "diameter_px": diameter,
        "diameter_angstrom": pixel and diameter * pixel,
        "noise_variance": plan.variance,
        "signal_energy": pca.varying_energy + pca.mean_energy,
        "components": int(pca.significant.sum()),
        "landmarks": len(landmarks.whole.points) if landmarks else 0,
        "max_shift": landmarks.reach if landmarks else 0.0,
        "shift_rms_px": box * float(np.sqrt(np.mean(shifts[odds >= min(odds.max(), 0)] ** 2))),
        "contrast_spread": landmarks.whole.population.contrast if landmarks else None,
    }


def of_stage(store: Store, sets: list[dict[str, Any]], runtime: Runtime) -> dict[str, Any]:
    """The stage's summary, given those of its sets."""
    faults, odds = store.gather(lambda one: one.fault), store.gather(lambda one: one.odds)
    bad = np.flatnonzero(faults)
    listed = [{"row": int(row) + 1, "fault": FAULTS[faults[row]]} for row in bad[:LISTED]]
    if len(bad):
        named = ", ".join(f"{item['row']} ({item['fault']})" for item in listed[:NAMED])
        runtime.warn(
            f"{len(bad):,} images are faulty: row {named}{', ...' if len(bad) > NAMED else ''}. "
            "They take part in no estimate, and come out blank with a score of 0. The summary "
            "lists them."
        )
    judged = all(one["landmarks"] for one in sets)
    return {
        "n": len(odds),
        "faulty_count": len(bad),
        "faulty": listed,
        "estimated": {"junk_share": float((odds < 0).mean()) if judged else None},
        "sets": sets,
    }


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
