"""Picks as they come from a microscope: off centre, with CTFs, and among junk."""

from dataclasses import replace

import mrcfile
import numpy as np
import pytest
from scipy import stats

from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.particles import ArrayImages
from smhdenoise.pipeline.spca.stage import spca
from smhdenoise.runtime import Runtime, scratch
from smhdenoise.settings import Settings
from smhdenoise.simulation import simulate
from smhdenoise.simulation.picks import Kind

SMALL = {"n": 700, "box": 32, "snr": 0.8, "seed": 2}
OPTICS = {**SMALL, "ctf": True, "colored": True, "defocus": 30_000, "pixel_size": 6}


def auc(high, low):
    return stats.mannwhitneyu(high, low).statistic / len(high) / len(low)


@pytest.fixture(scope="module")
def field():
    junk = {"empty": 0.1, "ice": 0.04, "edges": 0.04}
    return simulate(**OPTICS | {"n": 1000}, shift=0.05, contrast=0.25, dark=True, **junk)


@pytest.fixture(scope="module")
def usual(denoised, field):
    return denoised(field.particles())


def test_centering_finds_the_shifts_and_gains(denoised, field, usual):
    real = field.kinds == Kind.PARTICLE
    error = usual.groups["spca"]["sets/0/shift"][()][real] * 32 - field.shifts[real]
    assert np.median(np.hypot(*error.T)) < 0.6 < field.shifts.std()
    fixed = denoised(field.particles(), max_shift=0)
    assert usual.snr(field.projections) > fixed.snr(field.projections) + 1.5


def test_empty_picks_come_out_blank_and_junk_scores_low(field, usual):
    energy = (usual.images**2).sum(axis=(1, 2))
    kind = {k: field.kinds == k for k in Kind}
    assert energy[kind[Kind.EMPTY]].mean() < 0.02 * energy[kind[Kind.PARTICLE]].mean()
    assert auc(usual.scores[kind[Kind.PARTICLE]], usual.scores[kind[Kind.EMPTY]]) > 0.99
    assert (usual.scores[kind[Kind.PARTICLE]] > 0.5).mean() > 0.97
    # Junk that recurs gets landmarks of its own. Only a volume tells it all.
    for junk, share in {Kind.EMPTY: 0.95, Kind.EDGE: 0.6, Kind.ICE: 0.6}.items():
        assert (usual.scores[kind[junk]] < 0.5).mean() > share, junk


def test_junk_does_not_spoil_the_particles(denoised, field, usual):
    real = field.kinds == Kind.PARTICLE
    alone = replace(field.particles(), images=ArrayImages(field.images[real]), ctf=field.ctf[real])
    assert usual.snr(field.projections) > denoised(alone).snr(field.projections[real]) - 0.6


def test_origins_are_the_starting_point(denoised):
    stack = simulate(**SMALL, shift=0.06, origins=True)
    result = denoised(stack.particles())
    np.testing.assert_allclose(
        result.groups["spca"]["sets/0/shift"][()] * 32, stack.shifts, atol=1e-4
    )
    centered = simulate(**SMALL)
    assert result.snr(stack.clean) > denoised(centered.particles()).snr(centered.clean) - 0.5


@pytest.mark.parametrize(
    "optics", [{}, {"astigmatism": 8000}, {"phase_shift": 70}, {"optics_groups": 3}], ids=str
)
def test_the_ctf_is_removed_or_kept(denoised, optics):
    stack = simulate(**OPTICS, **optics)
    removed = denoised(stack.particles(), max_shift=0)
    assert removed.snr(stack.projections) > 8
    kept = removed.again(ctf="keep")
    graph, key = kept.again(volume=False), "output_snr_db_ctf_kept"
    assert graph.estimated(key) == pytest.approx(graph.snr(stack.clean), abs=1.5)
    assert -2.5 < kept.estimated(key) - kept.snr(stack.clean) < 1.5
    assert kept.snr(stack.clean) > 8
    assert kept.snr(stack.clean) > kept.snr(stack.projections) + 3
    assert (
        removed.snr(stack.projections) > removed.again(method="wiener").snr(stack.projections) + 1
    )


@pytest.mark.parametrize("correction", ["phase-flipped", "premultiplied"])
def test_corrected_inputs_are_not_corrected_twice(denoised, correction):
    raw, stack = simulate(**OPTICS), simulate(**OPTICS, correction=correction)
    expected = denoised(raw.particles(), max_shift=0).snr(raw.projections)
    result = denoised(stack.particles(), max_shift=0, phase_flipped=correction == "phase-flipped")
    # Twice the CTF leaves so little of the lowest frequencies that their level is less sure.
    assert result.snr(stack.projections) > expected - (
        0.3 if result.settings["phase_flipped"] else 2
    )
    assert result.again(ctf="keep").snr(stack.clean) > 8


def test_two_molecules_stay_apart(denoised):
    stack = simulate(**SMALL, molecules=2)
    result, truth = denoised(stack.particles()), stack.clean
    for molecule in (0, 1):
        own = stack.molecules == molecule
        assert result.snr(truth, own) > result.again(method="wiener").snr(truth, own) + 1
        assert (result.scores[own] > 0.5).mean() > 0.97


def test_one_half_does_not_depend_on_the_other(denoised):
    stack = simulate(**OPTICS | {"n": 400}, shift=0.03, halves=True)
    first, images = stack.halves == 1, stack.images.copy()
    images[~first] = 5 * np.random.default_rng(0).normal(size=images[~first].shape) + 3
    before = denoised(stack.particles(), halves=True)
    after = denoised(replace(stack.particles(), images=ArrayImages(images)), halves=True)
    np.testing.assert_array_equal(after.images[first], before.images[first])
    np.testing.assert_array_equal(after.scores[first], before.scores[first])
    assert before.snr(stack.projections, ~first) > 4
    assert "--halves" not in before.warnings
    assert "--halves" in denoised(stack.particles(), landmarks=0).warnings


def test_real_particles(denoised, shared):
    project = shared / "data/bgal"
    particles = open_particles([project / "Extract/job009/particles.star"])
    result = denoised(particles, ctf="keep", volume=None)
    reference = mrcfile.read(project / "reference.mrcs").astype(np.float32)
    real = reference.any(axis=(1, 2))
    assert result.again(volume=False).snr(reference) > 4.1
    assert result.snr(reference) > 5.8
    assert auc(result.scores[real], result.scores[~real]) > 0.89


def test_real_particles_among_neighbors(denoised, shared):
    folder = shared / "data/apoferritin"
    result = denoised(open_particles([folder / "particles.star"]), ctf="keep", volume=None)
    assert result.snr(mrcfile.read(folder / "reference.mrcs").astype(np.float32)) > 9
    assert result.found("volumes", "filter")[0]["confirmed"]
    assert result.found("crowded") and result.found("shift_rms_px") > 1
    assert result.found("volumes", "filter")[0]["diameter_angstrom"] == pytest.approx(130, rel=0.15)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shift", [0, 0.01])
def test_a_fraction_of_a_pixel_is_told_from_no_shift(shift, seed):
    stack, out = simulate(n=1200, box=32, snr=1, shift=shift, seed=seed), scratch.in_memory()
    settings = Settings(seed=seed, landmarks=16, volume=False)
    with Runtime() as runtime:
        found = spca(stack.particles(), out, settings, runtime)["sets"][0]
    assert (found["max_shift"] > 0) == (shift > 0)
