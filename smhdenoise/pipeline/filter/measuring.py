"""The moments of a method's estimates, from which `filters.risk` gives the error of any blend."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.filters import risk
from smhdenoise.pipeline.filter.frequencies import Frequencies, Frequency
from smhdenoise.pipeline.filter.methods.base import Estimator, Method, estimates_alone
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime.context import Allocator


@dataclass(frozen=True)
class _Trial:
    """One frequency as it is, and with more noise in the probed images.

    judged : (n,) mask of the images that count. `probe` places the probed ones among these.
    """

    data: Frequency
    perturbed: Frequency
    judged: Array
    probe: risk.Probe


@dataclass(frozen=True)
class Probed:
    """The probed rows that count, ascending, and their (k, d) result with the added noise."""

    rows: Array
    filtered: Array


@dataclass(frozen=True)
class Measurement:
    """rows, perturbed : the probed images that count, and their estimates with the added noise."""

    moments: risk.Moments
    rows: Array
    perturbed: risk.Estimates

    def probed(self, weights: Array) -> Probed:
        return Probed(self.rows, self.perturbed.blend(weights))


def measure(source: StoredSet, method: Method, empty: Allocator) -> Measurement | None:
    """On the method's first graph; None if too few of its images were probed."""
    members, probe = method.members, source.probe
    _, place, which = np.intersect1d(members, probe.rows, return_indices=True)
    # Ice and edges are filtered like the rest, but the filter is made and judged for particles.
    judged = source.odds[members] > 0
    judged |= not judged[place].any()
    if not len(place) or judged.sum() < risk.FOLDS:
        return None
    counted, number = judged[place], np.cumsum(judged) - 1
    graph = method.graphs[0] if method.graphs else None
    perturbed = graph.perturbed if graph else None

    read, strength = Frequencies(source, members, graph), probe.strength
    own, estimates, noises = probe.coefficients, probe.estimates, probe.noise

    def trial(m: int) -> _Trial:
        def probed(values: Array, stored: Coefficients) -> Array:
            values = values.copy()
            values[place] = stored[m][:][which]
            return values

        data = read(m)
        others = {name: probed(data.estimates[name], v) for name, v in estimates.items()}
        changed = replace(
            data,
            y=probed(data.y, own),
            estimates=data.estimates | others,
            weights=perturbed.weights(m) if perturbed else data.weights,
        )
        before, after = (noise[m][:][which[counted]] for noise in noises)
        return _Trial(
            data, changed, judged, risk.Probe(number[place[counted]], strength, before, after)
        )

    def keep(
        m: int, found: tuple[risk.Estimates, Array, risk.Moments]
    ) -> tuple[Array, risk.Moments]:
        method.keep(m, found[0], empty)
        return found[1:]

    estimators = [method.estimator(one) if one else estimates_alone for one in (graph, perturbed)]
    shaken, parts = zip(*method.map(_measure, estimators, trial, keep), strict=True)
    moments, pca = risk.Moments.joined(list(parts)), source.pca
    optimism = np.maximum(pca.variance - pca.signal - 1, 0)
    moments = moments.with_noise(_noise_variances(source, moments), optimism)
    values = np.concatenate(shaken, axis=2)
    return Measurement(moments, members[place[counted]], risk.Estimates(moments.names, values))


def _measure(
    estimators: list[Estimator], trial: _Trial
) -> tuple[risk.Estimates, Array, risk.Moments]:
    made, m = estimators[0](trial.data), trial.data.m
    judged = made if trial.judged.all() else made.take(trial.judged)
    perturbed = estimators[1](trial.perturbed).take(np.flatnonzero(trial.judged)[trial.probe.place])
    return made, perturbed.values, risk.Moments.of(judged, perturbed, trial.probe, 2 if m else 1)


def _noise_variances(source: StoredSet, moments: risk.Moments) -> Array:
    """(d,): the noise of each component, with what the refill has added to it.

    A refilled image is off by g·noise + (1 − g²)·e, where e is the error of the landmarks'
    estimate; and it differs from that estimate by g·noise − g²·e, which gives the size of e.
    """
    pca, freedom = source.pca, degrees_of_freedom(source.pca.basis.m)
    if source.ctf is None:
        return np.ones(len(freedom))
    power = pca.transfer.gains(source.ctf[:: -(-len(source) // 1000)]) ** 2
    kurtosis = np.maximum(pca.basis.average((power**2).mean(axis=0)), 1)
    return 1 + (1 - 1 / kurtosis) * np.maximum(moments.error(moments.only("landmark")), 0) / freedom
