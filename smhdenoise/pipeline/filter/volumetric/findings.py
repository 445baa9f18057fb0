"""What the user is told of the volumes: their part of the summary, and their warnings."""

from typing import Any

import numpy as np

from smhdenoise.pipeline.filter.volumetric.step import Found
from smhdenoise.pipeline.store import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.volume.coverage import PREFERRED, coverage
from smhdenoise.volume.symmetry import point_group


def volume_wanted(source: StoredSet, settings: Settings, runtime: Runtime) -> bool:
    """Whether a volume is to be looked for. If one was asked for and cannot be had, say so."""
    if settings.volume is False or not source.presence.any():
        return False
    if source.spectra is None:
        runtime.warn(
            "The stage file holds no spectra for a volume, so the result is the graph's. Run spca "
            "again, without --no-volume."
        )
    return source.spectra is not None


def of_volumes(
    found: list[Found], source: StoredSet, settings: Settings, runtime: Runtime
) -> list[dict[str, Any]]:
    """The summary of each volume of a set."""
    where = f" of half-set {source.number}" if source.number else ""
    if not (found and found[0].weighing.gains):
        kept = ", and the volume is not to be trusted" if found else ""
        runtime.warn(
            f"No volume explains the images{where} better than the graph does, so the result is "
            f"the graph's{kept}."
        )
    if not found:
        return []
    summaries, refined = [_summary(one, source) for one in found], found[0].fitted.refined
    if refined.symmetry != settings.symmetry:
        runtime.warn(
            f"The images{where} do not have the symmetry {settings.symmetry}: it explains them "
            "worse than none does, and was not imposed."
        )
    if source.store.angles is not None and not refined.from_poses:
        runtime.warn(
            f"The input's poses{where} give no volume, so it was found from the views instead, in "
            "a frame of its own."
        )
    if (share := summaries[0]["coverage"]) < PREFERRED and found[0].weighing.gains:
        runtime.warn(
            f"The particles{where} have a preferred orientation: their views sample the volume "
            f"{share:.0%} as well as even views would. It is smeared along the common view."
        )
    return summaries


def _summary(found: Found, source: StoredSet) -> dict[str, Any]:
    refined, explained = found.fitted.refined, found.explained
    one, box, pixel = refined.refinement, source.store.box, source.store.pixel_size or None
    weights = explained.presence * (explained.trust if found.weighing.gains else 1) + 1e-9
    directions = explained.poses.rotations[:, 0, 2]
    diameter = 2 * box * one.solution.inversion.support.radius
    return {
        "particles": int((explained.trust * explained.presence > 0.5).sum()),
        "start": "poses" if refined.from_poses else "views",
        "rounds": refined.rounds,
        "symmetry": refined.symmetry,
        "modes": len(found.fitted.volume.modes),
        "evidence": float(np.average(one.posterior.evidence, weights=one.weights)),
        "band": 2 * one.solution.resolved / box,
        "resolution_angstrom": pixel and box * pixel / one.solution.resolved,
        "diameter_px": diameter,
        "diameter_angstrom": pixel and diameter * pixel,
        "coverage": coverage(directions, weights, point_group(refined.symmetry)),
    }
