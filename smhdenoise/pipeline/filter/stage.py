"""The third stage: filter the coefficients, and estimate how well that went."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.pipeline.filter import quality
from smhdenoise.pipeline.filter.frequencies import Frequencies
from smhdenoise.pipeline.filter.measuring import measure
from smhdenoise.pipeline.filter.methods import METHODS
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings


def filter_coefficients(
    source: h5py.Group, out: h5py.Group, settings: Settings, runtime: Runtime
) -> dict[str, Any]:
    """Write the filtered coefficients, with all that `reconstruct` and the report need."""
    sets = Store(source).carry_over(Store(out), runtime, filtering=True)
    qualities = [filter_set(old, new, settings, runtime) for old, new in sets]
    holds = not any(one.filaments for one in Store(source).sets)
    summary = quality.summarize(qualities, METHODS[settings.method].without_gain, holds, runtime)
    if any(one.volumes for one in qualities):
        from smhdenoise.pipeline.filter.volumetric.step import align_halves

        store = Store(out)
        align_halves(store)
        summary["estimated"]["junk_share"] = float((store.gather(lambda one: one.odds) < 0).mean())
    return summary


def filter_set(
    source: StoredSet, out: StoredSet, settings: Settings, runtime: Runtime
) -> quality.Quality:
    """The method is fitted on the set's first graph, and applied to all."""
    pca, method = source.pca, METHODS[settings.method](source, settings, runtime)
    out.presence = method.presence.astype(np.float32)

    # 1. Each image alone. This is all that a baseline does, or that an image in no graph gets.
    target = out.create_coefficients(len(source), pca.basis.m)
    _shrink(source, method.own_weights, target, runtime)

    with runtime.scratch_arrays(method.kept_bytes) as empty:
        # 2. The competing estimates and their risk, and from that the weight of each.
        measurement = measure(source, method, empty)
        if measurement is None:
            return quality.Quality.unknown(len(source))
        moments = measurement.moments
        fit = method.fit(moments)

        # 3. The images of each graph, one angular frequency at a time (Algorithm 2, step 2).
        for graph in method.graphs:
            read = Frequencies(source, graph.members, graph)
            method.apply(fit, graph, read, partial(read.write, target))
            graph.forget()

    out.weights = fit.weights
    method.describe(fit, moments, out)
    assessed = quality.assess(source, moments, fit)

    # 4. The volume behind the filtered views, as one more estimate.
    if not (method.takes_volume and volume_wanted(source, settings, runtime)):
        return assessed
    from smhdenoise.pipeline.filter.volumetric import findings, step  # slow to load

    found = step.add_volumes(source, out, measurement.probed(fit.weights), settings, runtime)
    summaries = findings.of_volumes(found, source, settings, runtime)
    return replace(findings.with_volumes(assessed, found, source), volumes=summaries)


def volume_wanted(source: StoredSet, settings: Settings, runtime: Runtime) -> bool:
    """Whether a volume is to be looked for. If one was asked for and cannot be had, say so."""
    if settings.volume is False and (settings.modes or settings.symmetry != "C1"):
        runtime.warn(
            "--modes and --symmetry describe the volume, and there is none: it was turned off, "
            "or the stage file is from an older version."
        )
    if settings.volume is False or not source.presence.any():
        return False
    if source.spectra is None:
        runtime.warn(
            "The stage file holds no spectra for a volume, so the result is the graph's. It was "
            "made with --no-volume or by an older version: run spca again."
        )
    return source.spectra is not None


def _shrink(source: StoredSet, weights: Array, target: Coefficients, runtime: Runtime) -> None:
    own, columns = source.coefficients, dict(columns_by_frequency(source.pca.basis.m))

    def shrink(task: tuple[int, slice]) -> None:
        m, rows = task
        target[m][rows] = own[m][rows] * weights[columns[m]].astype(np.float32)

    runtime.each(shrink, product(columns, blocks(len(source), 2**16)))
