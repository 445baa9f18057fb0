"""The first stage: noise, CTF, centring, expansion and steerable PCA."""

from dataclasses import replace
from importlib import import_module
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.landmarks.fit import MOST_PICKS
from smhdenoise.estimators.wiener import fit_pca
from smhdenoise.particles import Particles
from smhdenoise.pipeline import memory, partition
from smhdenoise.pipeline.spca import findings, preview
from smhdenoise.pipeline.spca.emptiness import blank_if_noise
from smhdenoise.pipeline.spca.expansion import Expander, expand_all, project_all
from smhdenoise.pipeline.spca.inspection import Inspection, inspect
from smhdenoise.pipeline.spca.landmarks import landmarks_of, record_verdict
from smhdenoise.pipeline.spca.plan import Plan, make_plan
from smhdenoise.pipeline.spca.preparation import prepare
from smhdenoise.pipeline.spca.probe import draw_split, write_probe
from smhdenoise.pipeline.spca.reading import read_spectra
from smhdenoise.pipeline.spca.straightening import at_pixel_size, straightened, straightened_listing
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings


def spca(
    particles: Particles, out: h5py.Group, settings: Settings, runtime: Runtime
) -> dict[str, Any]:
    """Write the coefficients of the particles, with all else that later stages need."""
    store, particles = Store(out), at_pixel_size(particles, particles.pixel_size)
    store.write_particles(particles)
    store.angles = particles.angles if settings.poses else None
    store.focus = particles.focus
    findings.warn_of_pooled_halves(particles, settings, runtime)
    sets = partition.sets(particles, settings)
    seen = inspect(particles, list(sets.values()), runtime)
    findings.require_sound(seen.faults)
    for rows in sets.values():
        partition.require_enough(int((seen.faults[rows] == 0).sum()), "sound images")
    normalized = straightened(replace(particles, images=seen.images))
    summaries = [
        spca_of_set(normalized, rows, seen, store.create_set(number), settings, runtime)
        for number, rows in sets.items()
    ]
    preview.write(particles, store, np.random.default_rng(settings.seed), runtime)
    return findings.of_stage(store, summaries, seen, runtime)


def spca_of_set(
    particles: Particles,
    rows: Array,
    seen: Inspection,
    out: StoredSet,
    settings: Settings,
    runtime: Runtime,
) -> dict[str, Any]:
    """Expand the rows of one set (eq. 63), and return its summary."""
    rng = np.random.default_rng([settings.seed, out.number])

    # 1. Survey: what is not the particle, the noise, the band and the disc.
    distinct = seen.distinct(rows)
    own_rng = np.random.default_rng([settings.seed, out.number, 4])
    prepared = prepare(particles, rows, distinct, settings, own_rng, runtime)
    findings.warn_of_metadata(prepared, out, runtime)
    particles = prepared.particles
    out.ctf_fault = prepared.misfit.fault.value if prepared.misfit else None
    out.fitted.noise, out.fitted.specks = prepared.noise, prepared.remover
    out.fitted.origins_factor, out.fitted.has_ctf = (
        prepared.origins_factor,
        particles.ctf is not None,
    )
    plan = make_plan(particles, distinct, settings, rng, runtime)
    out.rows, listing = seen.listing(rows, plan.radius, prepared.camera)
    out.ice = prepared.ice[out.rows] if prepared.ice.any() else None
    out.write_listing(straightened_listing(listing, out.store.distortions))
    out.fault, n = seen.faults[out.rows], len(out)
    partition.require_enough(int((out.fault == 0).sum()), "images that share no noise")
    _require_memory(plan, out, settings, runtime)
    out.noise_variance, out.radius, out.crowded = plan.variance, plan.radius, plan.crowded
    out.filaments, out.exposed = plan.filaments, plan.exposed

    with runtime.scratch_arrays(8 * n * (len(plan.basis.band) + 2 * len(plan.basis.m))) as empty:
        # 2. CTF: whitened spectra, each multiplied by its image's gain.
        split, probed = draw_split(out.fault == 0, rng)
        sample = rng.permutation(np.flatnonzero(out.fault == 0))[:MOST_PICKS]
        sample = sample[: 0 if settings.landmarks == 0 else None]
        spectra = read_spectra(particles, plan, split, sample, out, empty, runtime)

        # 3. Landmarks: each pick's shift, its odds and a first estimate.
        landmarks = landmarks_of(spectra, plan, settings, rng, runtime)
        expander = Expander(plan.basis, plan.transfer, plan.radius, landmarks)
        with runtime.meanwhile(_load_for_volume if plan.wide else lambda: None):
            expansion, scatter = expand_all(expander, spectra, empty, runtime)
        record_verdict(expansion, expander, spectra, rng.spawn(1)[0], out)

        # 4. Wiener: steerable PCA of the images, and of the probe that measures the filter's risk.
        pca, projection = fit_pca(scatter, plan.basis, plan.transfer)
        out.write_pca(pca)
        project_all(expansion, projection, out, runtime)
        shifts = expansion.prediction.shifts
        write_probe(
            expander, plan.wide, spectra, probed, shifts, projection, out.probe, rng, runtime
        )

    if landmarks is None:
        blank_if_noise(out, runtime)
    return findings.of_set(out, prepared, plan, landmarks)


def _require_memory(plan: Plan, one: StoredSet, settings: Settings, runtime: Runtime) -> None:
    """For all stages, as soon as the survey has told the band and the size of the particle."""
    n, width = len(one), min(len(plan.basis.m) // 3, 600)
    sampled = min(n, MOST_PICKS) * len(plan.landmark_basis.band)
    needs = [
        memory.for_expansion(n, plan.basis, sampled, runtime),
        memory.for_graph(min(n, settings.graph_size), width, settings, runtime),
    ]
    if plan.wide:
        needs.append(memory.for_volume(n, plan.wide.band.limit, plan.radius, runtime))
    memory.require(needs, one.store.n, one.store.box, runtime)


def _load_for_volume() -> None:
    """This takes half a second, for which all other threads would wait if it came later."""
    for name in ("fft", "ndimage", "optimize", "spatial.transform"):
        import_module(f"scipy.{name}")
