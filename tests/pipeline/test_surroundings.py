"""What surrounds a real pick: each awkward stack beside its ordinary twin."""

from dataclasses import replace

import numpy as np
import pytest

from smhdenoise.imaging.background import radii
from smhdenoise.particles import ArrayImages
from smhdenoise.simulation import simulate
from smhdenoise.simulation.picks import Kind

OPTICS = {"ctf": True, "colored": True, "defocus": 20_000, "pixel_size": 6, "seed": 4}
SMALL = {"n": 400, "box": 32, "snr": 0.3, **OPTICS}
FIELD = {"n": 600, "box": 48, "snr": 0.3, "fill": 0.7, "shift": 0.02, **OPTICS}


@pytest.fixture(scope="module")
def stack():
    return simulate(**SMALL)


@pytest.fixture(scope="module")
def twin(denoised, stack):
    return denoised(stack.particles(), ctf="keep")


def with_images(stack, images, rows=slice(None)):
    return replace(stack.particles(), images=ArrayImages(images), ctf=stack.ctf[rows])


def assert_like(result, truth, twin, its_truth):
    assert result.snr(truth) > twin.snr(its_truth) - 0.5
    key = "output_snr_db_ctf_kept"
    assert result.estimated(key) == pytest.approx(twin.estimated(key), abs=1.5)


def test_an_ordinary_stack_is_left_as_it_is(twin):
    first = twin.summary["spca"]
    assert first["repeated_count"] == first["rescaled_count"] == first["ramp_count"] == 0
    assert not any(twin.found(key) for key in ("crowded", "masked", "filaments"))


@pytest.mark.parametrize("rows", [np.r_[:400, :40], np.repeat(np.arange(400), 4)], ids=len)
def test_repeated_rows_get_their_images_result(denoised, stack, twin, rows):
    result = denoised(with_images(stack, stack.images[rows], rows), ctf="keep")
    np.testing.assert_allclose(result.images, twin.images[rows], atol=1e-4)
    np.testing.assert_array_equal(result.scores, twin.scores[rows])
    assert result.estimated("output_snr_db") == twin.estimated("output_snr_db")
    assert f"{len(rows) - 400:,} rows repeat another" in result.warnings


def test_a_copy_that_was_stored_anew_is_a_repeat(denoised, stack, twin):
    rows = np.r_[:400, :60]
    images = np.concatenate([stack.images, np.rint(30 * stack.images[:60]) / 30])
    result = denoised(with_images(stack, images, rows), ctf="keep")
    assert result.summary["spca"]["repeated_count"] == 60
    assert_like(result, stack.clean[rows], twin, stack.clean)


def test_overlapping_picks_are_found_by_their_pixels(denoised):
    picks = simulate(**SMALL | {"n": 800}, shift=0.03, repeats=0.5, overlap=0.1)
    first = picks.originals == np.arange(800)
    alone = denoised(with_images(picks, picks.images[first], first), ctf="keep")
    result = denoised(picks.particles(), ctf="keep")
    assert result.summary["spca"]["repeated_count"] == pytest.approx(400, abs=4)
    assert "overlapping picks" in result.warnings
    assert_like(result, picks.clean, alone, picks.clean[first])


def test_noise_in_both_halves_is_named(denoised, stack):
    rows = np.r_[:400, :30]
    particles = with_images(stack, stack.images[rows], rows)
    halves = np.where(np.arange(430) < 200, 1, 2).astype(np.int8)
    result = denoised(replace(particles, halves=halves), halves=True, landmarks=0)
    assert "30 particles stand in both half-sets" in result.warnings


@pytest.mark.parametrize("kind", ["two sets", "a weak minority", "each its own"])
def test_grey_scales_give_the_twins_result_in_their_own_units(denoised, stack, twin, kind):
    rng, late = np.random.default_rng(0), np.arange(400) >= 270
    scale, level = {
        "two sets": (np.where(late, 3, 1), np.where(late, 40, 0)),
        "a weak minority": (np.where(late, 0.1, 1), np.zeros(400)),
        "each its own": (np.exp(rng.uniform(-1, 1, 400)), np.zeros(400)),
    }[kind]
    scale, level = scale[:, None, None], level[:, None, None]
    result = denoised(with_images(stack, stack.images * scale + level), ctf="keep")
    result.images = (result.images - level) / scale
    assert result.snr(stack.clean) > twin.snr(stack.clean) - 0.5
    assert (result.scores[late] > 0.5).mean() > 0.95


@pytest.mark.parametrize("slope", [0.3, 3])
def test_ramps_are_taken_out(denoised, stack, twin, slope):
    slopes = np.random.default_rng(0).normal(0, slope, (400, 2))
    ramps = np.tensordot(slopes, np.indices((32, 32)) / 16 - 31 / 32, 1)
    result = denoised(with_images(stack, stack.images + ramps), ctf="keep")
    assert result.summary["spca"]["ramp_count"] == 400
    assert_like(result, stack.clean, twin, stack.clean)


@pytest.fixture(scope="module")
def lone(denoised):
    picks = simulate(**FIELD)
    return denoised(picks.particles(), ctf="keep"), picks.clean


def test_masked_images_are_denoised(denoised, lone):
    picks = simulate(**FIELD, mask=0.45)
    result = denoised(picks.particles(), ctf="keep")
    assert result.found("masked")
    assert result.found("noise_variance") == pytest.approx(lone[0].found("noise_variance"), rel=0.1)
    assert_like(result, picks.clean, *lone)


def extracted(picks):
    """With a mean of 0 in the corners, neighbours and all."""
    corners = picks.images[:, radii(picks.images.shape[-1]) > 0.5]
    return with_images(picks, picks.images - corners.mean())


def without_level(result, truth):
    """The SNR once the whole stack is raised or lowered by the one best amount."""
    level = (result.images - truth)[:, radii(truth.shape[-1]) <= 0.5].mean()
    return replace(result, images=result.images - level).snr(truth)


def test_neighbors_are_neither_noise_nor_particle(denoised, lone):
    picks, (alone, truth) = simulate(**FIELD, neighbors=4), lone
    result = denoised(extracted(picks), ctf="keep")
    assert result.found("crowded") and not alone.found("crowded")
    # The extraction has set the solvent's level below 0, by an amount that no image shows.
    assert without_level(result, picks.clean) > without_level(alone, truth) - 1.5
    ours, theirs = (one.again(method="wiener") for one in (result, alone))
    assert ours.snr(picks.clean) > theirs.snr(truth) - 1
    for key, tolerance in {"diameter_px": 0.25, "shift_rms_px": 0.25, "band": 0.25}.items():
        assert result.found(key) == pytest.approx(alone.found(key), rel=tolerance), key


def test_a_roomy_box_does_not_make_the_particle_larger(denoised):
    picks = simulate(**FIELD | {"box": 80, "fill": 0.42, "shift": 0.012, "n": 400}, neighbors=4)
    result = denoised(extracted(picks), ctf="keep")
    assert result.found("crowded")
    assert result.found("diameter_px") < 0.42 * 80
    assert result.snr(picks.clean) > 7


def test_the_volume_tells_each_kind_of_junk_and_says_why(denoised):
    junk = dict.fromkeys(["empty", "ice", "edges", "aggregates", "fragments"], 0.05)
    picks = simulate(**SMALL | {"n": 800, "snr": 0.6}, shift=0.03, contrast=0.2, **junk)
    result = denoised(picks.particles(), poses=False)
    kept = {kind: (result.scores[picks.kinds == kind] >= 0.5).mean() for kind in Kind}
    assert kept.pop(Kind.PARTICLE) > 0.97
    del kept[Kind.FRAGMENT]  # a dense third can pass for a faint whole, but it ranks lower
    assert max(kept.values()) < 0.15, kept
    fragments, particles = (result.scores[picks.kinds == k] for k in (Kind.FRAGMENT, Kind.PARTICLE))
    assert np.median(fragments) < np.quantile(particles, 0.03)
    np.testing.assert_array_equal(result.reasons == "none", result.scores >= 0.5)
    for kind, reason in {Kind.EMPTY: "empty", Kind.AGGREGATE: "leftover"}.items():
        assert (result.reasons[picks.kinds == kind] == reason).mean() > 0.7


def test_faint_particles_are_neither_rejected_nor_blanked(denoised):
    result = denoised(simulate(**SMALL | {"n": 1000, "snr": 0.07}, shift=0.03).particles())
    assert result.found("landmarks")
    assert (result.scores >= 0.5).mean() > 0.9
    assert (result.groups["spca"]["sets/0/presence"][()] > 0.5).mean() > 0.95


@pytest.mark.parametrize("told_by", ["pixels", "pixels with a CTF", "metadata"])
def test_filaments_are_named_and_get_no_estimate(denoised, stack, told_by):
    particles = replace(stack.particles(), helical=True)
    if told_by != "metadata":
        picks = simulate(n=300, box=40, snr=0.3, filament=True, ctf="CTF" in told_by)
        particles = replace(picks.particles(), helical=False)
    result = denoised(particles, landmarks=0)
    assert "segments of filaments" in result.warnings
    assert "too few" not in result.warnings
    assert {v for k, v in result.summary["filter"]["estimated"].items() if "_db" in k} == {None}
