"""The moments of a method's estimates, from which the error of any blend follows."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.pipeline.filter.frequencies import Frequency
from smhdenoise.pipeline.filter.methods.base import Estimator, Measurement, Method, estimates_alone
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime.context import Allocator
from smhdenoise.validation.risk import Estimates, Moments, Probe
from smhdenoise.validation.split import FOLDS


@dataclass(frozen=True)
class HeldOut:
    """The held-out rows that count, ascending, and their (k, d) result with the probe's noise."""

    rows: Array
    probed: Array

    @classmethod
    def of(cls, measurement: Measurement, weights: Array) -> "HeldOut":
        return cls(measurement.held_out_rows, measurement.held_out_probed.blend(weights))

    def take(self, chosen: Array) -> "HeldOut":
        return HeldOut(self.rows[chosen], self.probed[chosen])


@dataclass(frozen=True)
class _Roles:
    """Places among the members of the first graph.

    training : those on which the weights are fitted. probed : those of them that were probed.
    held_out : those that judge the weights. All were probed.
    """

    training: Array
    probed: Array
    held_out: Array


@dataclass(frozen=True)
class _Task:
    """One frequency as it is, and with more noise in the probed images.

    noise : for the probed training images and for the held-out ones, b before and after.
    """

    plain: Frequency
    perturbed: Frequency
    noise: list[list[Array]]


def measure(source: StoredSet, method: Method, empty: Allocator) -> Measurement | None:
    """On the method's first graph; None if too few of its images were probed."""
    members, probe = method.members, source.probe
    _, places, which = np.intersect1d(members, probe.rows, return_indices=True)
    # Ice and edges are filtered like the rest, but the filter is made and judged for particles.
    counted = source.odds[members] > 0
    counted |= not counted[places].any()
    held = counted & source.split.held_out[members] & method.holds_out
    training = counted & ~held
    if not training[places].any() or training.sum() < FOLDS:
        return None
    roles = _Roles(np.flatnonzero(training), places[training[places]], places[held[places]])
    graph = method.graphs[0] if method.graphs else None
    perturbed = graph.perturbed if graph else None
    read = method.reader(members, graph)
    own, estimates, noises = probe.coefficients, probe.estimates, probe.noise

    def load(m: int) -> _Task:
        def with_probe(values: Array, stored: Coefficients) -> Array:
            values = values.copy()
            values[places] = stored[m][:][which]
            return values

        plain = read(m)
        others = {name: with_probe(plain.estimates[name], v) for name, v in estimates.items()}
        changed = replace(plain, y=with_probe(plain.y, own), estimates=plain.estimates | others)
        if perturbed and len(plain.weights):
            changed = replace(changed, weights=perturbed.weights(m))
        frames = [noise[m][:][which] for noise in noises]
        return _Task(
            plain, changed, [[b[mask[places]] for b in frames] for mask in (training, held)]
        )

    def keep(
        m: int, found: tuple[Estimates, Moments, Moments, Array]
    ) -> tuple[Moments, Moments, Array]:
        method.keep(m, found[0], empty)
        return found[1:]

    estimators = [method.estimator(one) if one else estimates_alone for one in (graph, perturbed)]
    found = method.map(_measure, (estimators, roles, probe.strength), load, keep)
    by_group, by_image, probed = zip(*found, strict=True)
    groups, images = Moments.joined(list(by_group), 1), Moments.joined(list(by_image), 1)
    variance, pca = _noise_variances(source, groups), source.pca
    optimism = np.maximum(pca.variance - pca.signal - 1, 0)
    return Measurement(
        groups.with_noise(variance, optimism),
        images.with_noise(variance, optimism),
        members[roles.held_out],
        Estimates(groups.names, np.concatenate(probed, axis=2)),
    )


def _measure(
    shared: tuple[list[Estimator], _Roles, float], task: _Task
) -> tuple[Estimates, Moments, Moments, Array]:
    """The estimates of all members; the moments of the training images in groups, and those of
    each held-out image; and the estimates of the latter with the probe's noise."""
    estimators, roles, strength = shared
    made, perturbed = estimators[0](task.plain), estimators[1](task.perturbed)
    of_training, of_held_out = (
        Probe(perturbed.take(places), strength, before, after, 2 if task.plain.m else 1)
        for places, (before, after) in zip((roles.probed, roles.held_out), task.noise, strict=True)
    )
    probed = np.searchsorted(roles.training, roles.probed)
    groups = Moments.of_groups(made.take(roles.training), of_training, probed, FOLDS)
    cells = np.eye(task.plain.y.shape[1], dtype=np.float32)
    images = Moments.of_images(made.take(roles.held_out), of_held_out, cells)
    return made, groups, images, of_held_out.estimates.values


def _noise_variances(source: StoredSet, moments: Moments) -> Array:
    """(d,): the noise of each component, with what filling in the CTF's zeros has added to it.

    A filled-in image is off by g·noise + (1 − g²)·e, where e is the error of the landmarks'
    estimate; and it differs from that estimate by g·noise − g²·e, which gives the size of e.
    """
    pca, freedom = source.pca, degrees_of_freedom(source.pca.basis.m)
    if source.ctf is None:
        return np.ones(len(freedom))
    power = pca.transfer.gains(source.ctf[source.probe.rows]) ** 2
    kurtosis = np.maximum(pca.basis.average((power**2).mean(axis=0)), 1)
    return 1 + (1 - 1 / kurtosis) * np.maximum(moments.error(moments.only("landmark")), 0) / freedom
