"""How good the result is, estimated without any truth."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging import background
from smhdenoise.pipeline.filter.methods.base import FilterFit
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.validation import risk

#: With a smaller estimated gain over the Wiener filter, in dB, the user is told.
WORTHWHILE = 0.3
#: That is put down to the number of particles if there are fewer than this.
FEW = 500
#: The estimated error is no less than this share of the sum of the components' lower bounds. Noise
#: in those bounds makes their sum too high.
CAUTION = 0.85


@dataclass(frozen=True)
class Quality:
    """Energies per particle inside the inscribed disc, in the input's units.

    signal, error, wiener_error : each for the output without the CTF, and with it.
    noise : of the input.
    volumes : the summary of each volume that has a map.
    """

    n: int
    signal: Array
    error: Array
    wiener_error: Array
    noise: float
    cutoff: float | None = None
    volumes: list[dict[str, Any]] = field(default_factory=list)

    @property
    def gain(self) -> float:
        """Over the Wiener filter, in dB; 0 if it is not known."""
        return _decibels(self.wiener_error[0], self.error[0]) or 0.0

    @classmethod
    def unknown(cls, n: int) -> "Quality":
        nothing = np.full(2, np.nan)
        return cls(n, nothing, nothing, nothing, np.nan)


def assess(source: StoredSet, moments: risk.Moments, fit: FilterFit) -> Quality:
    """Carry the errors of the components over to the output's images."""
    pca, weights, errors = source.pca, fit.weights, fit.errors
    transfer, box = pca.transfer, source.store.box
    factors = np.array([transfer.unwhitening, np.sqrt(transfer.noise)], np.float32)
    gains = np.array([pca.basis.average(factor**2) for factor in factors])
    small = 2 * int(transfer.band.limit) + 2
    means = transfer.band.images(pca.mean * factors, small)[:, background.radii(small) <= 0.5]
    nothing, wiener = np.zeros_like(weights), moments.only(risk.NOISY, pca.wiener)

    def cautious(own: Array, blend: Array) -> Array:
        """The estimates rest on the noise spectrum, and removing the CTF magnifies its error at the
        lowest frequencies. No component's error is below the noise that the filter lets through."""
        passed = np.vecdot(moments.divergence.mean(axis=0), blend)
        return np.maximum(gains @ own, CAUTION * gains @ np.maximum(own, np.maximum(passed, 0)))

    return Quality(
        len(source),
        (means**2).sum(axis=1) + gains @ moments.error(nothing),
        cautious(errors, weights),
        cautious(moments.error(wiener), wiener),
        source.noise_variance * np.pi / 4 * box**2,
        fit.cutoff,
    )


def summarize(
    sets: list[Quality], without_gain: str | None, holds: bool, runtime: Runtime
) -> dict[str, Any]:
    """The stage's summary, with a warning if the graph did not help. See `Method.without_gain`.

    holds : whether the images are of the kind for which the estimates hold.
    """
    known = [one for one in sets if np.isfinite(one.noise)] or sets

    def mean(name: str) -> Array:
        return np.average([getattr(one, name) for one in known], 0, [one.n for one in known])

    signal, error, wiener = mean("signal"), mean("error"), mean("wiener_error")
    estimated = {
        "input_snr_db": _decibels(signal[1], mean("noise")),
        "output_snr_db": _decibels(signal[0], error[0]),
        "output_snr_db_ctf_kept": _decibels(signal[1], error[1]),
        "gain_over_input_db": _decibels(mean("noise"), error[1]),
        "gain_over_wiener_db": _decibels(wiener[0], error[0]),
    }
    gain = estimated["gain_over_wiener_db"]
    if not holds:
        estimated = dict.fromkeys(estimated)
    elif without_gain and (gain is None or gain < WORTHWHILE):
        runtime.warn(
            f"{_cause(sets, float(signal[1] / mean('noise')))}, and the result is {without_gain}."
        )
    return {
        "estimated": estimated,
        "sets": [{"cutoff": one.cutoff, "volumes": one.volumes} for one in sets],
    }


def _cause(sets: list[Quality], snr: float) -> str:
    """Why the graph does not help. snr : of the input."""
    if (n := min(one.n for one in sets)) < FEW:
        return f"{n:,} particles are too few for the graph to help"
    if snr > 1:
        return "The images hold more signal than noise, so that the graph adds nothing"
    return "The images are too noisy for the graph to tell their views apart"


def _decibels(above: Any, below: Any) -> float | None:
    return round(10 * float(np.log10(above / below)), 2) if above > 0 and below > 0 else None
