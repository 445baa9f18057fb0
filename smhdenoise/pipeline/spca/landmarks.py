"""The landmarks in the first stage: what they are fitted on, and what is kept of their verdict."""

import numpy as np

from smhdenoise.arrays import Array, complex_noise, joined, row_blocks
from smhdenoise.estimators.landmarks.fit import LandmarkProblem, fit_landmarks
from smhdenoise.estimators.landmarks.model import LandmarkModel, LandmarkPrediction
from smhdenoise.observations.observed import Observations
from smhdenoise.pipeline.partition import FEWEST_IMAGES
from smhdenoise.pipeline.spca.expansion import Expander, Expansion
from smhdenoise.pipeline.spca.plan import Plan
from smhdenoise.pipeline.spca.reading import Spectra
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.validation.clues import Clues
from smhdenoise.validation.score import Reason
from smhdenoise.validation.split import HELD_OUT
from smhdenoise.validation.verdict import DECOYS, Standard, Verdict, evidence_at_even_odds, judge

#: A rare view has few landmarks, which leave this many times as much of it as a volume would.
ROUGHNESS = 1.7


def landmarks_of(
    spectra: Spectra, plan: Plan, settings: Settings, rng: np.random.Generator, runtime: Runtime
) -> LandmarkModel | None:
    """The landmarks of the sample, if it has signal enough."""
    sample, values = spectra.sample, spectra.sample_values
    if len(sample) < FEWEST_IMAGES:
        return None

    def observed(rows: slice) -> Observations:
        ctf = spectra.ctf_of(sample[rows])
        gains = None if ctf is None else plan.transfer.gains(ctf, values.shape[1])
        return Observations.of(values[rows], gains)

    images = joined(runtime.each(observed, row_blocks(*values.shape)))
    reach = plan.widest_shift if settings.max_shift is None else settings.max_shift
    folds = spectra.split.folds[sample]
    problem = LandmarkProblem(plan.landmark_basis, images, folds, reach, rng, runtime)
    # Neighbours hide shifts from the pilot fit, so among them shifts are assumed.
    shifted = bool(settings.max_shift or (plan.crowded and reach))
    return fit_landmarks(problem, settings.landmarks, shifted)


def record_verdict(
    expansion: Expansion,
    expander: Expander,
    spectra: Spectra,
    rng: np.random.Generator,
    out: StoredSet,
) -> None:
    """Store where each particle lies, and how sure it is."""
    found, sound, standard = expansion.prediction, spectra.faults == 0, None
    if expander.landmarks:
        decoys = _evidence_of_decoys(expander, spectra, rng)
        even_odds = evidence_at_even_odds(found.evidence[sound], decoys)
        standard = Standard.of(expansion.clues, even_odds, sound, ROUGHNESS)
        out.landmarks = expander.padded(expander.landmarks.landmarks.spectra)
    out.fitted.landmarks, out.fitted.standard = expander.landmarks, standard
    record_picks(found, expansion.clues, standard, spectra.origins, out)


def record_picks(
    found: LandmarkPrediction,
    clues: Clues,
    standard: Standard | None,
    origins: Array,
    out: StoredSet,
) -> None:
    """Of images that were moved by their origins. Without landmarks there is no standard."""
    sound = out.fault == 0
    out.shift, out.view, out.angle = found.shifts - origins, found.template, found.angle
    verdict = Verdict(found.evidence, np.zeros(len(sound), np.uint8), found.weight)
    if standard:
        verdict = judge(clues, standard)
    out.odds, out.presence = np.where(sound, verdict.odds, -np.inf), verdict.presence * sound
    out.evidence = found.evidence
    out.reason = np.where(sound, verdict.reason, np.uint8(Reason.FAULTY))


def _evidence_of_decoys(expander: Expander, spectra: Spectra, rng: np.random.Generator) -> Array:
    """Of picks of pure noise with the CTFs of real ones."""
    transfer, ctf = expander.transfer, spectra.ctf_of(np.resize(spectra.sample, DECOYS))
    noise = complex_noise(DECOYS, len(transfer.band), rng)
    if ctf is not None:
        noise *= transfer.gains(ctf)
    return expander.expand(noise, ctf, np.full(DECOYS, HELD_OUT)).prediction.evidence
