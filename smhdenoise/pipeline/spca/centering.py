"""The landmarks in the first stage: what they are fitted on, and what is kept of their verdict."""

import numpy as np

from smhdenoise.arrays import Array, blocks, complex_view
from smhdenoise.landmarks import schedule
from smhdenoise.landmarks.ensemble import Ensemble
from smhdenoise.landmarks.fit import FOLDS
from smhdenoise.landmarks.model import Picks
from smhdenoise.pipeline.judging.verdict import BLANKS, Verdict, even_evidence, judge
from smhdenoise.pipeline.partition import FEWEST_IMAGES
from smhdenoise.pipeline.score import Reason
from smhdenoise.pipeline.spca.expansion import Expander, Expansion
from smhdenoise.pipeline.spca.plan import Plan
from smhdenoise.pipeline.spca.reading import Spectra
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: A rare view has few landmarks, which leave this many times what a volume may.
ROUGHNESS = 1.7


def fit_landmarks(
    spectra: Spectra, plan: Plan, settings: Settings, rng: np.random.Generator, runtime: Runtime
) -> tuple[Ensemble | None, Array]:
    """The landmarks of the sample, if it has signal enough; and the (n,) fold of every image."""
    sample, values = spectra.sample, spectra.sample_values
    folds = np.arange(len(spectra.faults)) % FOLDS
    if len(sample) < FEWEST_IMAGES:
        return None, folds
    folds[sample] = np.arange(len(sample)) % FOLDS
    power = None
    if spectra.ctf is not None:
        ctf, width = spectra.ctf[sample], values.shape[1]
        parts = blocks(len(sample), 1024)
        power = np.vstack(runtime.each(lambda r: plan.transfer.gains(ctf[r], width) ** 2, parts))
    picks = Picks(values, power, np.zeros((len(sample), 1, 2), np.float32))
    basis, count, reach = plan.landmark_basis, settings.landmarks, settings.max_shift
    return schedule.fit_landmarks(
        basis, picks, count, reach, plan.widest_shift, plan.crowded, rng, runtime
    ), folds


def record_assignment(
    expansion: Expansion,
    expander: Expander,
    spectra: Spectra,
    rng: np.random.Generator,
    out: StoredSet,
) -> None:
    """Store where each particle lies, and how sure it is."""
    found, sound = expansion.assignment, spectra.faults == 0
    out.shift, out.view, out.angle = found.shifts - spectra.origins, found.template, found.angle
    verdict = Verdict(found.odds, np.zeros(len(sound), np.uint8), np.ones(len(sound), np.float32))
    if expander.landmarks:
        even = even_evidence(found.evidence[sound], _evidence_of_noise(expander, spectra, rng))
        verdict = judge(expansion.clues, even, sound, ROUGHNESS)
        out.landmarks = expander.padded(expander.landmarks.whole.spectra)
    out.odds, out.presence = np.where(sound, verdict.odds, -np.inf), verdict.presence * sound
    out.evidence = found.evidence
    out.reason = np.where(sound, verdict.reason, np.uint8(Reason.FAULTY))


def _evidence_of_noise(expander: Expander, spectra: Spectra, rng: np.random.Generator) -> Array:
    """Of empty picks with the CTFs of real ones."""
    transfer, ctf = expander.plan.transfer, spectra.ctf_of(np.resize(spectra.sample, BLANKS))
    noise = complex_view(rng.standard_normal((BLANKS, 2 * len(transfer.band)), np.float32))
    if ctf is not None:
        noise *= transfer.gains(ctf)
    return expander.expand(noise, ctf, np.zeros(BLANKS, int)).assignment.evidence
