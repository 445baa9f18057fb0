"""The landmarks in the first stage: what they are fitted on, and what is kept of their verdict."""

import numpy as np
from scipy.special import expit

from smhdenoise.arrays import Array, blocks
from smhdenoise.landmarks import schedule
from smhdenoise.landmarks.ensemble import Assignment, Ensemble
from smhdenoise.landmarks.fit import FOLDS
from smhdenoise.landmarks.judging import junk_landmarks
from smhdenoise.landmarks.model import Picks
from smhdenoise.pipeline.partition import FEWEST_IMAGES
from smhdenoise.pipeline.spca.expansion import Expander
from smhdenoise.pipeline.spca.plan import Plan
from smhdenoise.pipeline.spca.reading import Spectra
from smhdenoise.pipeline.store import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings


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
        power = np.empty(values.shape, np.float32)
        for rows in blocks(len(sample), 1024):
            power[rows] = plan.transfer.gains(spectra.ctf[sample[rows]])[:, : values.shape[1]] ** 2
    picks = Picks(values, power, np.zeros((len(sample), 1, 2), np.float32))
    basis, count, reach = plan.landmark_basis, settings.landmarks, settings.max_shift
    return schedule.fit_landmarks(basis, picks, count, reach, rng, runtime), folds


def record_assignment(
    found: Assignment, expander: Expander, origins: Array, out: StoredSet
) -> None:
    """Store where each particle lies and how sure it is. origins : (n, 2) as shares of the box."""
    out.shift, out.view, out.angle = found.shifts - origins, found.template, found.angle
    out.presence = expit(found.odds)
    out.odds = found.odds
    if expander.landmarks:
        # Junk that has a landmark of its own is present, and comes out as itself, but scores low.
        whole = expander.landmarks.whole
        junk = np.tile(junk_landmarks(whole), 2)[found.template]
        out.odds = np.where(junk, -np.abs(found.odds), found.odds)
        out.landmarks = expander.padded(whole.spectra)
