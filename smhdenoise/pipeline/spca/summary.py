"""What the first stage tells the user: its summary and its warnings."""

from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import degrees_of_freedom, signal_energy
from smhdenoise.imaging import background
from smhdenoise.imaging.screening import FAULTS
from smhdenoise.landmarks.ensemble import Ensemble
from smhdenoise.particles import Particles
from smhdenoise.pipeline.spca.plan import Plan
from smhdenoise.pipeline.store import SteerablePCA, numbered
from smhdenoise.runtime import Runtime

#: The odds, in nats, at which the score is 0.75.
SCORE_SCALE = 20.0
#: There are no particles if the images vary by less than this, in noise variances per image, and
#: their mean holds less than this beyond its own noise.
NO_VARIATION, NO_MEAN = 5.0, 0.5
#: The diameter is that of the circle with this share of the signal's energy.
ENCLOSED = 0.98
#: Faulty images that a warning names; the summary lists them all, up to LISTED.
NAMED, LISTED = 5, 10_000


def scores(odds: Array) -> Array:
    """From 0 to 1, and 0.5 at even odds. Unlike a probability it still ranks the sure cases.

    A pick that no landmarks have judged has the odds +inf, and scores 0.5.
    """
    bounded = np.nan_to_num(odds.astype(float), posinf=0, neginf=-1e9)
    return (0.5 + 0.5 * bounded / (np.abs(bounded) + SCORE_SCALE)).round(6)


def gather(root: h5py.Group, name: str) -> Array:
    """A dataset that each set has for its own images, in the order of the input."""
    sets = numbered(root["sets"])
    values = np.concatenate([one[name][()] for one in sets])
    return values[np.argsort(np.concatenate([one["rows"][()] for one in sets]))]


def of_set(
    group: h5py.Group, plan: Plan, landmarks: Ensemble | None, particles: Particles
) -> dict[str, Any]:
    model, box, pixel = SteerablePCA.read(group), particles.images.box, particles.pixel_size
    odds, shifts = group["odds"][()], group["shift"][()]
    diameter = box * _diameter(model)
    energy = signal_energy(model.basis.m, model.signal, model.significant)
    return {
        "n": len(odds),
        "band": 2 * plan.limit / box,
        "resolution_angstrom": pixel and box * pixel / plan.limit,
        "diameter_px": diameter,
        "diameter_angstrom": pixel and diameter * pixel,
        "noise_variance": plan.variance,
        "signal_energy": float(energy + np.vdot(model.mean, model.mean).real),
        "components": int(model.significant.sum()),
        "landmarks": len(landmarks.whole.points) if landmarks else 0,
        "max_shift": landmarks.reach if landmarks else 0.0,
        "shift_rms_px": box * float(np.sqrt(np.mean(shifts[odds >= min(odds.max(), 0)] ** 2))),
        "contrast_spread": landmarks.whole.population.contrast if landmarks else None,
    }


def of_spca(out: h5py.Group, sets: list[dict[str, Any]], runtime: Runtime) -> dict[str, Any]:
    """The stage's summary. The picks of a set that holds only noise are marked as empty."""
    for group, one in zip(numbered(out["sets"]), sets, strict=True):
        if not one["landmarks"] and _is_noise(SteerablePCA.read(group), one["n"]):
            group["presence"][...] = 0
            group["odds"][...] = np.minimum(group["odds"][()], -SCORE_SCALE)
            runtime.warn(
                "No particles were found: the images cannot be told from noise, and the output is "
                "blank. Check the picks, or give more of them."
            )
    faults, odds = gather(out, "fault"), gather(out, "odds")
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


def _is_noise(model: SteerablePCA, n: int) -> bool:
    varying = signal_energy(model.basis.m, model.signal, model.significant)
    mean = np.vdot(model.mean, model.mean).real - 3 * np.count_nonzero(model.basis.m == 0) / n
    return bool(varying < NO_VARIATION and mean < NO_MEAN)


def _diameter(model: SteerablePCA) -> float:
    """Of the region in which the centred images vary, as a share of the box."""
    basis, box = model.basis, 2 * int(model.basis.band.limit) + 4
    strongest = np.argsort(-model.signal * model.significant)[:60]
    amplitudes = np.eye(len(basis.m))[strongest] * np.sqrt(
        model.signal * degrees_of_freedom(basis.m)
    )
    images = basis.band.images(np.vstack([basis.synthesize(amplitudes), model.mean]), box)
    radii = background.radii(box).ravel()
    order = np.argsort(radii)
    enclosed = np.cumsum((images**2).sum(axis=0).ravel()[order], dtype=float)
    return 2 * float(radii[order][np.searchsorted(enclosed, ENCLOSED * enclosed[-1])])
