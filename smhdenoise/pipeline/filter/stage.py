"""The third stage: blend the estimators, and say how well that went."""

from dataclasses import replace
from itertools import product
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array, row_blocks
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.pipeline.filter import beyond_sample, quality
from smhdenoise.pipeline.filter.handing_on import complete_model
from smhdenoise.pipeline.filter.measuring import HeldOut, measure
from smhdenoise.pipeline.filter.methods import METHODS
from smhdenoise.pipeline.filter.methods.base import GraphMethod, Method
from smhdenoise.pipeline.store.members import Coefficients
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings


def filter_coefficients(
    source: h5py.Group,
    out: h5py.Group,
    settings: Settings,
    runtime: Runtime,
    focus: Array | None = None,
) -> dict[str, Any]:
    """Write the filtered coefficients, with all that `reconstruct` and the report need.

    focus : as in `Particles`, in place of any that the first stage stored.
    """
    sets = list(Store(source).carry_over(Store(out), runtime, filtering=True))
    Store(out).focus = focus
    qualities = [filter_set(old, new, settings, runtime) for old, new in sets]
    for old, new in sets:
        complete_model(
            old, new, issubclass(METHODS[settings.method], GraphMethod), settings, runtime
        )
    holds = not any(one.filaments or one.ctf_fault for one in Store(out).sets)
    summary = quality.summarize(qualities, METHODS[settings.method].without_gain, holds, runtime)
    if any(one.volumes for one in Store(out).sets):
        from smhdenoise.pipeline.volumes.step import align_halves

        store = Store(out)
        align_halves(store)
        summary["estimated"]["junk_share"] = float(1 - store.gather(StoredSet.probabilities).mean())
    summary["calibrated"] = all(one.calibrated for one in Store(out).sets)
    return summary


def filter_set(
    source: StoredSet, out: StoredSet, settings: Settings, runtime: Runtime
) -> quality.Quality:
    """Each estimator joins the result of those before it, as far as held-out images bear it out."""
    method = METHODS[settings.method](source, settings, runtime)
    out.presence, out.fitted.distance = method.presence.astype(np.float32), settings.distance

    # 1. Wiener: each image alone. This is all that a baseline does.
    target = out.create_coefficients(len(source), source.pca.basis.m)
    _write_alone(source, method, target, runtime)

    # 2. The landmarks and the graph. Their weights are fitted on the set's first graph, and applied
    # to all, one angular frequency at a time (Algorithm 2, step 2).
    with runtime.scratch_arrays(method.kept_bytes) as empty:
        if (measurement := measure(source, method, empty)) is None:
            return quality.Quality.unknown(len(source))
        fit = method.fit(measurement)
        out.weights, deferred = fit.weights, source.graphs_deferred and method.graphs
        wanted = method.holds_out and volume_wanted(source, settings, runtime)
        if not deferred:
            method.apply(fit, target, method.graphs)
        elif wanted:
            method.apply_to(method.graphs[0], fit, target)
            beyond_sample.filter_by_nodes(source, out, settings, runtime)
        else:
            beyond_sample.filter_by_graphs(method, fit, out)
    method.describe(fit, measurement.training, out)
    assessed = quality.assess(source, measurement.training, fit)

    # 3. The volumes, which are seeded from the views as they are now.
    if not wanted:
        return assessed
    from smhdenoise.pipeline.volumes import findings, shapes, step  # slow to load

    held_out = HeldOut.of(measurement, fit.weights)
    del measurement
    found = step.add_volumes(source, out, held_out, settings, runtime)
    if deferred and not out.fitted.volumes_judge_all:
        beyond_sample.filter_by_graphs(method, fit, out)

    # 4. Without a map, the graph gives the coordinates. Where it sees no more than Wiener does,
    # they would be noise or the view.
    varies = out.volumes or settings.modes or assessed.gain > quality.WORTHWHILE
    if varies and not (out.maps or settings.modes == 0 or source.number):
        shapes.add_coordinates(
            source, out, settings.modes, np.random.default_rng([settings.seed, 5]), runtime
        )
    return replace(
        findings.with_volumes(assessed, found, source),
        volumes=findings.of_volumes(found, source, settings, runtime),
    )


def volume_wanted(source: StoredSet, settings: Settings, runtime: Runtime) -> bool:
    """Whether a volume is to be looked for. If one was asked for and cannot be had, say so."""
    described = settings.modes or settings.focus or settings.symmetry not in (None, "C1")
    if settings.volume is False and described:
        runtime.warn(
            "--focus, --modes and --symmetry describe the volume, and there is none: it was turned "
            "off, or the stage file is from an older version."
        )
    if settings.volume is False or not source.presence.any():
        return False
    if source.spectra is None:
        runtime.warn(
            "The stage file holds no spectra for a volume, so the result is the graph's. It was "
            "made with --no-volume or by an older version: run spca again."
        )
    return source.spectra is not None


def _write_alone(source: StoredSet, method: Method, target: Coefficients, runtime: Runtime) -> None:
    own, columns = source.coefficients, dict(columns_by_frequency(source.pca.basis.m))
    widest = max(c.stop - c.start for c in columns.values())

    def write(task: tuple[int, slice]) -> None:
        m, rows = task
        target[m][rows] = method.alone(own[m][rows], columns[m])

    runtime.each(write, product(columns, row_blocks(len(source), widest)))
