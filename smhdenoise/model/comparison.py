"""Which of several models explains held-out picks best, pick by pick."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # its modules load on first use

from smhdenoise.arrays import Array, blocks
from smhdenoise.model.expectation import expect
from smhdenoise.model.parameters import Model, Picks
from smhdenoise.model.refinement import BATCH
from smhdenoise.runtime import Runtime
from smhdenoise.validation.significance import SIGNIFICANCE


@dataclass(frozen=True)
class Gain:
    """The mean of n paired differences, and its standard error."""

    mean: float
    error: float
    n: int

    @classmethod
    def of(cls, differences: Array) -> "Gain":
        n = len(differences)
        return cls(float(differences.mean()), float(differences.std(ddof=1) / np.sqrt(n)), n)

    @property
    def significant(self) -> bool:
        """Chance passes this as seldom as a Gaussian passes SIGNIFICANCE, however small n is."""
        bar = scipy.special.stdtrit(self.n - 1, scipy.special.ndtr(SIGNIFICANCE))
        return bool(self.mean > bar * self.error)


def evidence(model: Model, picks: Picks, detail: float, seed: int) -> Array:
    """(n,) the log-likelihood of each pick over that of noise, on the grids that a seed gives.

    The grids ignore the symmetry. On fewer views, a sum would come out lower for that reason alone.
    """
    model, rng = replace(model, symmetry="C1"), np.random.default_rng(seed)
    parts = (picks.take(part) for part in blocks(len(picks), BATCH))
    return np.concatenate([expect(model, part, detail, rng).evidence for part in parts])


def compare(
    models: Sequence[Model], held_out: Picks, detail: float, seed: int, runtime: Runtime
) -> list[Gain]:
    """What the best of the models gains on each.

    Evidence is a ratio to the likelihood of noise, so all are given the noise of the first.
    """
    rivals = [replace(model, noise=models[0].noise) for model in models]
    values = runtime.each(lambda model: evidence(model, held_out, detail, seed), rivals)
    best = max(values, key=np.mean)
    return [Gain.of(best - own) for own in values]
