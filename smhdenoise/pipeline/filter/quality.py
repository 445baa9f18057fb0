"""How good the result is, estimated without any truth."""

from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.filters import risk
from smhdenoise.imaging import background
from smhdenoise.pipeline.store import SteerablePCA
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: With a smaller estimated gain over the Wiener filter, in dB, the user is told.
WORTHWHILE = 0.3
#: Raising each component's estimated error to its bound overstates their sum by up to 1/this.
CAUTION = 0.85
#: Where the filter's response is recorded.
EIGENVALUES = np.linspace(0, 1, 41)


@dataclass(frozen=True)
class Quality:
    """Energies per particle inside the inscribed disc, in the input's units.

    signal, error, wiener_error : each for the output without the CTF, and with it.
    noise : of the input.
    """

    n: int
    signal: Array
    error: Array
    wiener_error: Array
    noise: float
    cutoff: float | None = None

    @classmethod
    def unknown(cls, n: int) -> "Quality":
        nothing = np.full(2, np.nan)
        return cls(n, nothing, nothing, nothing, np.nan)


def noise_variances(source: h5py.Group, model: SteerablePCA, moments: risk.Moments) -> Array:
    """(d,): the noise of each component, with what the refill has added to it.

    A refilled image is off by g·noise + (1 − g²)·e, where e is the error of the landmarks'
    estimate; and it differs from that estimate by g·noise − g²·e, which gives the size of e.
    """
    particles, freedom = source.parent.parent["particles"], degrees_of_freedom(model.basis.m)
    if "ctf" not in particles:
        return np.ones(len(freedom))
    rows = source["rows"][()]
    ctf = particles["ctf"][()][rows[:: -(-len(rows) // 1000)]]
    power = model.transfer.gains(ctf) ** 2
    kurtosis = np.maximum(model.basis.average((power**2).mean(axis=0)), 1)
    landmark = np.eye(moments.divergence.shape[2])[np.full(len(freedom), -1)]
    return 1 + (1 - 1 / kurtosis) * np.maximum(moments.error(landmark), 0) / freedom


def assess(
    source: h5py.Group,
    model: SteerablePCA,
    moments: risk.Moments,
    weights: Array,
    errors: Array,
    cutoff: float | None,
) -> Quality:
    """Carry the errors of the components over to the output's images."""
    transfer, box = model.transfer, int(source.parent.parent["particles"].attrs["box"])
    factors = np.array([transfer.unwhitening, np.sqrt(transfer.noise)], np.float32)
    gains = np.array([model.basis.average(factor**2) for factor in factors])
    small = 2 * int(transfer.band.limit) + 2
    means = transfer.band.images(model.mean * factors, small)[:, background.radii(small) <= 0.5]
    nothing = np.zeros_like(weights)
    wiener = nothing.copy()
    wiener[:, 0] = model.wiener
    # The estimates rest on the noise spectrum, and removing the CTF magnifies its error at the
    # lowest frequencies. No component's error is below the noise that the filter lets through.
    passed = np.vecdot(moments.divergence.mean(axis=0), weights)
    cautious = gains @ np.maximum(errors, np.maximum(passed, 0))
    return Quality(
        len(source["rows"]),
        (means**2).sum(axis=1) + gains @ moments.error(nothing),
        np.maximum(gains @ errors, CAUTION * cautious),
        gains @ moments.error(wiener),
        float(source.attrs["noise_variance"]) * np.pi / 4 * box**2,
        cutoff,
    )


def summarize(sets: list[Quality], settings: Settings, runtime: Runtime) -> dict[str, Any]:
    """The stage's summary, with a warning if the graph did not help."""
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
    if settings.method in ("adaptive", "truncate") and (gain is None or gain < WORTHWHILE):
        outcome = "close to a Wiener filter's"
        if settings.method == "truncate":
            outcome = "no better than a Wiener filter's; --method adaptive falls back to one"
        runtime.warn(
            f"The images are too few or too noisy for the graph to help, and the result is "
            f"{outcome}. More particles would help."
        )
    return {"estimated": estimated, "sets": [{"cutoff": one.cutoff} for one in sets]}


def _decibels(above: Any, below: Any) -> float | None:
    return round(10 * float(np.log10(above / below)), 2) if above > 0 and below > 0 else None
