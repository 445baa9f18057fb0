"""How the picks vary, and the step of expectation-maximisation that learns it."""

from dataclasses import dataclass, field, fields, replace

import numpy as np
from scipy.special import expit, logit

from smhdenoise.arrays import Array
from smhdenoise.robust import location_and_spread
from smhdenoise.validation.verdict import EMPTY_SHARES, plausibility

#: A search reaches this many standard deviations of the shifts, which misses 0.2 % of them.
SEARCHED_DEVIATIONS = 3.5
#: The widest spread of the amplitudes. With a wider one an empty pick passes for a faint particle.
WIDEST_AMPLITUDE_SPREAD = 0.2
#: The misfits of true particles are taken to spread by at least this, as their ice does.
LEAST_MISFIT_SPREAD = 0.02
#: No learnt spread is below this, so that it can be divided by.
_TINY = 1e-4


@dataclass(frozen=True)
class Fits:
    """How each of n images fits its likeliest pose.

    evidence : (n,) its log-likelihood, with the pose integrated out, over that of noise alone.
    misfit : (n,) see `misfit`.
    shifts, amplitudes : (n, 2) and (n,).
    resolved : (n, 2 or more) the share of the prior variance that the image has removed: of the
        shift, of the amplitude, and of any further coordinates.
    """

    evidence: Array
    misfit: Array
    shifts: Array
    amplitudes: Array
    resolved: Array

    def __getitem__(self, rows: Array | slice) -> "Fits":
        return Fits(*(getattr(self, f.name)[rows] for f in fields(self)))

    def usual_amplitude(self, weights: Array) -> float:
        """The factor by which the templates are too weak for images of these (n,) weights."""
        excess = weights @ (self.amplitudes - 1) / (weights @ self.resolved[:, 1] + 1e-30)
        return float(np.clip(1 + excess, 0.5, 2))


def misfit(energy_left: Array, count: int) -> Array:
    """The logarithm of the energy that a fit leaves at `count` frequencies, over the noise's."""
    return np.log(np.maximum(energy_left, 1e-6) / (2 * count))


@dataclass(frozen=True)
class Prior:
    """Rotations are uniform, and shifts and amplitudes are Gaussian.

    shift : the standard deviation on each axis, as a share of the box; 0 for centred picks.
    amplitude : the standard deviation about 1.
    reach : the longest shift that may be searched.
    group : (order, 3, 3) the symmetry of a volume.
    empty : the share of empty picks.
    misfit : the median and the spread of `Fits.misfit`.
    """

    shift: float = 0.0
    amplitude: float = WIDEST_AMPLITUDE_SPREAD
    reach: float = 0.0
    group: Array = field(default_factory=lambda: np.eye(3)[None])
    empty: float = 0.1
    misfit: tuple[float, float] = (0.0, np.inf)

    @classmethod
    def within(cls, reach: float) -> "Prior":
        """A first guess for picks that may lie anywhere within this reach."""
        return cls(reach / SEARCHED_DEVIATIONS, reach=reach)

    @property
    def searched_reach(self) -> float:
        return min(SEARCHED_DEVIATIONS * self.shift, self.reach)

    def of_shifts(self, shifts: Array) -> Array:
        """(...,) the log-density of (..., 2) shifts, less its value at 0."""
        return (shifts**2).sum(axis=-1).astype(np.float32) / (-2 * (self.shift or 1) ** 2)

    def log_likelihood(self, correlation: Array, energy: Array) -> Array:
        """The log-likelihood of a pose over that of noise alone:

            log ∫ exp(a·correlation − a²·energy/2)·N(a; 1, amplitude²) da

        correlation, energy : Re⟨data, gains·template⟩ and ‖gains·template‖².
        """
        variance = np.float32(self.amplitude**2)
        spread, excess = 1 + variance * energy, correlation - energy
        return excess * (1 + excess * variance / spread / 2) + (energy - np.log(spread)) / 2

    def weights(self, fits: Fits) -> Array:
        """(n,) the probability that each pick is neither empty nor a gross outlier."""
        deviations = (fits.misfit - self.misfit[0]) / self.misfit[1]
        return expit(fits.evidence - logit(self.empty)) * plausibility(deviations)

    def pick_evidence(self, fits: Fits) -> Array:
        """(n,) the log-likelihood over that of noise alone, allowing that a pick may be empty."""
        return self.allowing_empty(fits.evidence)

    def allowing_empty(self, evidence: Array) -> Array:
        """The same from the (n,) evidence for a particle."""
        return np.logaddexp(evidence + np.log1p(-self.empty), np.log(self.empty))

    def learned(self, fits: Fits, counted: Array | bool = True) -> "Prior":
        """The prior that these images suggest. counted : a mask of those that have a part in it."""
        counted = np.broadcast_to(counted, fits.evidence.shape)
        empty = self.empty
        for _ in range(3):
            empty = float(np.clip(expit(logit(empty) - fits.evidence).mean(), *EMPTY_SHARES))
        middle, spread = location_and_spread(fits.misfit[counted])
        prior = replace(self, empty=empty, misfit=(middle, max(spread, LEAST_MISFIT_SPREAD)))
        weights = prior.weights(fits) * counted + 1e-9
        # The found values scatter less than the true ones, by the share that was not resolved.
        of_shift, of_amplitude = weights @ fits.resolved[:, :2] + 1e-30
        scatter = (fits.amplitudes - np.average(fits.amplitudes, weights=weights)) ** 2
        amplitude = np.sqrt(weights @ scatter / of_amplitude) / fits.usual_amplitude(weights)
        shift = np.sqrt(weights @ (fits.shifts**2).mean(axis=1) / of_shift)
        return replace(
            prior,
            shift=self.shift and max(min(float(shift), self.reach), _TINY),
            amplitude=float(np.clip(amplitude, _TINY, WIDEST_AMPLITUDE_SPREAD)),
        )
