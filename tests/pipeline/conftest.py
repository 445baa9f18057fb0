"""The pipeline in memory, with everything that a test may want to look at."""

from dataclasses import dataclass

import numpy as np
import pytest

from smhdenoise.imaging.background import radii
from smhdenoise.pipeline.admission import admit
from smhdenoise.pipeline.filter.stage import filter_coefficients
from smhdenoise.pipeline.further.stage import apply
from smhdenoise.pipeline.harmonics.stage import harmonics
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.spca.stage import spca
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.runtime import Runtime, scratch
from smhdenoise.settings import Settings


@dataclass
class Outcome:
    images: np.ndarray
    scores: np.ndarray
    reasons: np.ndarray
    warnings: str
    summary: dict
    groups: dict
    settings: dict

    def snr(self, truth, rows=None):
        """In dB, inside the inscribed disc; by default over the images that hold a particle."""
        rows = truth.any(axis=(1, 2)) if rows is None else rows
        disc = radii(truth.shape[-1]) <= 0.5
        x, y = truth[rows][:, disc], self.images[rows][:, disc]
        return 10 * np.log10((x**2).sum() / ((x - y) ** 2).sum())

    def found(self, key, stage="spca"):
        return self.summary[stage]["sets"][0][key]

    def estimated(self, key):
        return self.summary["filter"]["estimated"][key]

    def again(self, **settings):
        """The later stages on the same first stage."""
        first = self.groups["spca"], self.summary["spca"]
        with Runtime() as runtime:
            return _finish(*first, {**self.settings, **settings}, runtime)

    def applied(self, particles):
        """Its model on some picks, as if they were new."""
        out = scratch.in_memory()
        with Runtime() as runtime:
            summary = apply(Store(self.groups["filter"]), particles, out, runtime)
        result, warnings = Reconstruction(out, Settings()), " ".join(runtime.warnings)
        images, groups = result.images(np.arange(result.n)), {"filter": out}
        return Outcome(images, result.scores, result.reasons, warnings, summary, groups, {})


def _finish(first, summary, chosen, runtime):
    settings, second, third = Settings(**chosen), scratch.in_memory(), scratch.in_memory()
    summaries = {"spca": summary, "harmonics": harmonics(first, second, settings, runtime)}
    summaries["filter"] = filter_coefficients(second, third, settings, runtime)
    result = Reconstruction(third, settings)
    groups = {"spca": first, "harmonics": second, "filter": third}
    images = result.images(np.arange(result.n))
    return Outcome(
        images, result.scores, result.reasons, " ".join(runtime.warnings), summaries, groups, chosen
    )


@pytest.fixture(scope="session")
def denoised():
    """Runs all stages, with the program's own defaults."""

    def run(particles, **chosen):
        settings, first = Settings(**chosen), scratch.in_memory()
        with Runtime(settings.jobs, settings.memory) as runtime:
            admit(particles, settings, runtime)
            return _finish(first, spca(particles, first, settings, runtime), chosen, runtime)

    return run
