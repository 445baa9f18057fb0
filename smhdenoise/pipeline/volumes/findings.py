"""What the user is told of the volumes: their summary, their quality and their warnings."""

from dataclasses import replace
from typing import Any

import numpy as np

from smhdenoise.alignment.posterior import NEGLIGIBLE
from smhdenoise.estimators.volume.coverage import PREFERRED, coverage
from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.estimators.volume.reconstruction import resolved_frequency
from smhdenoise.estimators.volume.refinement import SURE_EVIDENCE
from smhdenoise.imaging.ctf_check import Misfit, ctf_warning, sign_fault
from smhdenoise.pipeline.filter.quality import Quality
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.pipeline.volumes.applying import AcceptedVolume
from smhdenoise.pipeline.volumes.contest import FEWEST_PARTICLES
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings


def of_volumes(
    found: list[AcceptedVolume], source: StoredSet, settings: Settings, runtime: Runtime
) -> list[dict[str, Any]]:
    """The summary of each volume of a set."""
    where = f" of half-set {source.number}" if source.number else ""
    if source.likely_particles.sum() < FEWEST_PARTICLES:
        runtime.warn(
            f"The particles{where} are too few for a volume, so the result is the graph's."
        )
    elif not (found and found[0].trial.gains):
        kept = ", and the volume is not to be trusted" if found else ""
        runtime.warn(
            f"No volume explains the images{where} better than the graph does, so the result is "
            f"the graph's{kept}."
        )
    if any(one.fitted.wrong_signs for one in found) and not source.ctf_fault:
        fault = sign_fault(source.wide.phase_flipped)
        runtime.warn(ctf_warning(Misfit(fault), source.store.pixel_size))
    if any(one.fitted.flat for one in found):
        runtime.warn(
            f"The particles{where} lie flat, or all in nearly one view: one view that varies in "
            "shape explains them as well as a volume does. They are denoised, but hold no depth, "
            "so no map and no poses are given. Images of a tilted grid would show it."
        )
    if not (found := [one for one in found if not one.fitted.flat]):
        return []
    summaries = [_summary(one, source) for one in found]
    if settings.symmetry and all(one.fitted.symmetry != settings.symmetry for one in found):
        runtime.warn(
            f"The symmetry {settings.symmetry} explains the images{where} worse than none does, "
            "and was not imposed: they lack it, or are too faint to show its axes."
        )
    if source.store.angles is not None and not any(one.fitted.from_poses for one in found):
        runtime.warn(
            f"The input's poses{where} give no volume that is as good as that from the views, "
            "which was taken instead, in a frame of its own."
        )
    if unsure := [
        str(k) for k, one in enumerate(found, 1) if one.ruling.is_class and not one.fitted.confirmed
    ]:
        runtime.warn(
            f"The picks{where} hold {len(found)} molecules. There is no confirmed map of class "
            f"{' or '.join(unsure)}, whose particles are too few, too faint or too round. The one "
            "that is written may be wrong. Take the particles with select --class."
        )
    elif any(one.trial.gains and not one.fitted.confirmation.holds for one in found):
        modes = ", its modes" if summaries[0]["modes"] else ""
        runtime.warn(
            f"The map{where} is not confirmed: an independent start on other particles does not "
            "agree with it in detail. It helps to denoise, but may be wrong, and so may its poses"
            f"{modes} and the estimated quality. More particles may help"
            + (", or --symmetry if they have one." if settings.symmetry in (None, "C1") else ".")
        )
    fitted = found[0].fitted
    if fitted.faint and fitted.confirmed and fitted.refinement.evidence.mean() < SURE_EVIDENCE:
        runtime.warn(
            f"The particles{where} are so faint that their map came from all their possible poses "
            "at once. Two independent starts agree on it, but many single poses are wrong. The "
            "denoised images show far less than the map, and may be worse than is estimated."
            + " Nor can they tell a true symmetry from a near one."
            * (settings.symmetry is None and fitted.symmetry != "C1")
        )
    if (share := summaries[0]["coverage"]) < PREFERRED and found[0].trial.gains:
        hint = " A symmetric particle can also look so without --symmetry."
        runtime.warn(
            f"The particles{where} have a preferred orientation: their views sample the volume "
            f"{share:.0%} as well as even views would. It is smeared along the common view."
            + hint
            * (fitted.symmetry == "C1")
        )
    return summaries


def _summary(found: AcceptedVolume, source: StoredSet) -> dict[str, Any]:
    fitted, explained, model = found.fitted, found.ruling.explained, found.fitted.model
    assert found.detail and fitted.refinement.fits
    resolved = resolved_frequency(found.detail.fsc, model.whole.grid.span)
    one, box, pixel = fitted.refinement, source.store.box, source.store.pixel_size or None
    weights = explained.presence * (found.ruling.claims if found.trial.gains else 1) + 1e-9
    directions = explained.poses.rotations[:, 0, 2]
    manifold = model.whole.manifold
    diameter = 2 * box * model.body_radius
    return {
        "particles": found.particles,
        "confirmed": fitted.confirmed and not source.ctf_fault,
        "independent_fsc": fitted.confirmation.mean,
        "start": "poses" if fitted.from_poses else "raw" if fitted.faint else "views",
        "rounds": one.rounds,
        "symmetry": fitted.symmetry,
        "modes": len(model.whole.modes),
        "coordinates": ("harmonics" if manifold else "linear") if len(model.whole.modes) else None,
        "states": manifold.shares.round(3).tolist() if manifold and manifold.discrete else [],
        "evidence": float(np.average(fitted.refinement.fits.evidence, weights=one.weights)),
        "band": 2 * resolved / box,
        "resolution_angstrom": pixel and box * pixel / resolved,
        "diameter_px": diameter,
        "diameter_angstrom": pixel and diameter * pixel,
        "coverage": coverage(directions, weights, point_group(fitted.symmetry)),
    }


def with_volumes(graph: Quality, found: list[AcceptedVolume], source: StoredSet) -> Quality:
    """The quality of the blend: each volume's for the particles that it explains."""
    if not found:
        return graph
    transfer, particles = source.wide, source.odds > 0
    factors = transfer.band.ring_means(np.array([transfer.unwhitening**2, transfer.noise]))
    shares = [float(one.ruling.explained.trust[particles].mean()) for one in found]
    signal, error = (1 - sum(shares)) * graph.signal, (1 - sum(shares)) * graph.error
    for share, one in zip(shares, found, strict=True):
        own = share * factors[:, : len(one.trial.error)]
        # The volume's own error, from its FSC, adds to that of the poses, as far as it is used.
        assert one.fitted.model.fsc is not None
        fsc = np.clip(one.fitted.model.fsc, NEGLIGIBLE, 1)
        noisy = np.interp(np.arange(own.shape[1]), np.arange(len(fsc)), (1 - fsc) / (2 * fsc))
        more = one.trial.volume_energy * noisy * one.trial.suitability.weights[:, 2]
        signal = signal + own @ (one.trial.signal + more)
        error = error + own @ (one.trial.error + more + _faded(one) * one.trial.signal)
    # What the volume shows beyond the graph's band is missing from a Wiener filter's result.
    missed = np.maximum(signal - graph.signal, 0)
    return replace(graph, signal=signal, error=error, wiener_error=graph.wiener_error + missed)


def _faded(found: AcceptedVolume) -> float:
    """The share of the kept picks' energy that is lost, since one in doubt is drawn faintly."""
    kept = found.ruling.verdict.odds > 0
    return float(np.mean((1 - found.ruling.explained.presence[kept]) ** 2)) if kept.any() else 0.0
