"""The volume behind the views, through all stages: where it gains, and where it must do no harm."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, stats

from smhdenoise.errors import InputError
from smhdenoise.particles import ArrayImages, Particles
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.reconstruct.structure import structure_of
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.settings import Settings
from smhdenoise.simulation import Kind, phantom, simulate
from smhdenoise.simulation.projector import rotation_matrices

SMALL = {"n": 200, "box": 32, "snr": 1, "seed": 3}
OPTICS = {**SMALL, "ctf": True, "colored": True, "defocus": 30_000, "pixel_size": 6}


@pytest.fixture(scope="module")
def stack():
    return simulate(**SMALL | {"n": 300})


@pytest.fixture(scope="module")
def usual(denoised, stack):
    return denoised(stack.particles())


@pytest.fixture(scope="module")
def field():
    return simulate(**OPTICS | {"n": 400}, shift=0.04, contrast=0.2, dark=True, empty=0.15)


@pytest.fixture(scope="module")
def on_field(denoised, field):
    return denoised(field.particles())


def bare(images):
    return Particles(ArrayImages(images))


def structure(result):
    return structure_of(Store(result.groups["filter"]))


def volumes(result):
    return result.found("volumes", "filter")


def rendered(result, **settings):
    """The last stage alone, with other settings."""
    last = Reconstruction(result.groups["filter"], Settings(**settings))
    return replace(result, images=last.images(np.arange(last.n)))


def gain(result, truth, rows=None):
    """Over the graph alone, in dB."""
    return result.snr(truth, rows) - result.again(volume=False).snr(truth, rows)


def pose_errors(found, true):
    """(n,) in degrees between two sets of angles, in the frame and the hand that fit best."""
    found, true = rotation_matrices(found)[:, :2], rotation_matrices(true)[:, :2]
    left, _, right = np.linalg.svd(np.einsum("nij,nik->jk", found, true))
    return np.degrees(np.linalg.norm(found @ left @ right - true, axis=(1, 2)))


def test_the_volume_gains_over_the_graph(usual, stack):
    assert gain(usual, stack.clean) > 2.5
    assert not usual.warnings
    (volume,) = volumes(usual)
    assert (volume["start"], volume["symmetry"]) == ("views", "C1")
    assert volume["particles"] > 290
    assert volume["coverage"] > 0.9


def test_the_relative_poses_are_found(usual, stack, on_field, field):
    for result, truth in ((usual, stack), (on_field, field)):
        real = truth.kinds == Kind.PARTICLE
        assert (pose_errors(structure(result).angles[real], truth.angles[real]) < 10).mean() > 0.9


def test_the_map_at_the_poses_gives_the_particles(on_field, field):
    found, rows = structure(on_field), np.flatnonzero(field.kinds == Kind.PARTICLE)[:20]
    images = []
    for rotation, origin in zip(
        rotation_matrices(found.angles[rows]), found.origins[rows], strict=True
    ):
        matrix = rotation.T[::-1, ::-1]
        offset = 16 + matrix @ (np.array([0, *origin]) - 16)
        images.append(ndimage.affine_transform(found.volume, matrix, offset).sum(axis=0))
    assert replace(on_field, images=np.array(images)).snr(field.projections[rows]) > 10


def test_the_estimated_snr_is_the_true_one(usual, stack, on_field, field):
    for result, truth in ((usual, stack), (on_field, field)):
        kept = rendered(result, ctf="keep").snr(truth.clean)
        assert result.estimated("output_snr_db_ctf_kept") == pytest.approx(kept, abs=1.5)
        removed = result.snr(truth.projections)
        assert result.estimated("output_snr_db") == pytest.approx(removed, abs=1.5)


def test_dark_shifted_particles_gain_with_their_ctf_removed_or_kept(on_field, field):
    graph = on_field.again(volume=False)
    assert on_field.snr(field.projections) > graph.snr(field.projections) + 2
    kept, graph = (rendered(one, ctf="keep") for one in (on_field, graph))
    assert kept.snr(field.clean) > graph.snr(field.clean) + 2
    assert kept.snr(field.clean) > kept.snr(field.projections) + 3


def test_empty_picks_stay_blank(on_field, field):
    energy, empty = (on_field.images**2).sum(axis=(1, 2)), field.kinds == Kind.EMPTY
    assert energy[empty].mean() < 0.01 * energy[~empty].mean()
    assert (on_field.scores[empty] < 0.5).mean() > 0.95
    assert (structure(on_field).classes == ~empty).mean() > 0.97


def test_aligned_images_of_one_view_coincide(on_field, field):
    view = np.where(field.kinds == Kind.PARTICLE, on_field.groups["filter"]["sets/0/view"][()], -1)
    members = view == np.bincount(view[view >= 0]).argmax()
    aligned = rendered(on_field, align=True).images[members]
    assert aligned.var(axis=0).sum() < on_field.images[members].var(axis=0).sum() / 2
    graph = on_field.again(volume=False, align=True).images[members]
    assert ((aligned - graph) ** 2).sum() < 0.1 * (graph**2).sum()


@pytest.mark.parametrize("method", ["truncate", "wiener", "spca", "adaptive"])
def test_stored_spectra_change_nothing_where_no_volume_is_fitted(denoised, method):
    particles, common = simulate(**OPTICS | {"n": 100}).particles(), {"landmarks": 0}
    without = denoised(particles, method=method, volume=False, **common)
    stored = denoised(particles, method="wiener" if method == "adaptive" else method, **common)
    if method == "adaptive":
        stored = stored.again(method=method, volume=False)
    assert "sets/0/spectra" not in without.groups["spca"]
    assert structure(stored) is None
    np.testing.assert_array_equal(stored.images, without.images)
    np.testing.assert_array_equal(stored.scores, without.scores)


def test_a_first_stage_without_spectra_gives_the_graphs_result_and_says_so(denoised, stack):
    graph = denoised(bare(stack.images[:100]), volume=False, landmarks=0)
    asked = graph.again(volume=None)
    assert "holds no spectra" in asked.warnings
    np.testing.assert_array_equal(asked.images, graph.images)


@pytest.mark.parametrize("volume", [None, True])
def test_pure_noise_gives_no_volume(denoised, volume):
    noise = simulate(**OPTICS | {"snr": 0})
    result = denoised(noise.particles(), volume=volume)
    assert structure(result) is None
    assert (result.images**2).sum() < 0.01 * (noise.images**2).sum()


def test_flat_patterns_lose_nothing(denoised):
    rng, clean = np.random.default_rng(0), np.empty((240, 32, 32), np.float32)
    y, x = np.mgrid[-16:16, -16:16]
    patterns = rng.uniform(-6, 6, (12, 7)) + 1j * rng.uniform(-6, 6, (12, 7))
    for image, spots in zip(clean, np.tile(patterns, (20, 1)), strict=True):
        spots = spots * np.exp(2j * np.pi * rng.random())
        image[...] = 3 * np.exp(-(np.abs((x + 1j * y)[..., None] - spots) ** 2) / 4).sum(axis=2)
    result = denoised(bare(clean + rng.standard_normal(clean.shape, np.float32)))
    assert gain(result, clean) > -0.1
    assert ("No volume explains" in result.warnings) == (structure(result) is None)


def test_two_molecules_get_a_volume_each(denoised):
    mixture = simulate(**SMALL | {"n": 500}, molecules=2)
    result = denoised(mixture.particles())
    graph, found = result.again(volume=False), structure(result)
    for own in (mixture.molecules == 0, mixture.molecules == 1):
        assert result.snr(mixture.clean, own) > graph.snr(mixture.clean, own) - 0.1
    assert len(volumes(result)) == 2
    assert len(found.others) == 1
    counts = np.array([np.bincount(found.classes[mixture.molecules == m], None, 3) for m in (0, 1)])
    assert counts[:, 1:].min(axis=0).max() < 10
    assert sorted(counts.argmax(axis=1)) == [1, 2]
    further = result.applied(mixture.particles().take(slice(60)))
    assert (structure(further).classes == found.classes[:60]).mean() > 0.95
    assert further.snr(mixture.clean[:60]) > result.snr(mixture.clean) - 1


@pytest.mark.parametrize(("n", "snr"), [(16, 1), (60, 0.3), (200, 0.1), (400, 0.03)])
def test_few_or_faint_images_lose_nothing(denoised, n, snr):
    few = simulate(n=n, box=32, snr=snr, seed=n)
    assert gain(denoised(few.particles()), few.clean) > -0.1


def test_a_forced_volume_changes_the_images_only_if_it_is_trusted(denoised):
    result = denoised(simulate(**SMALL | {"n": 60}).particles(), volume=True, modes=2)
    assert len(volumes(result)) == 1
    same = np.allclose(result.images, result.again(volume=False).images, atol=1e-4)
    assert same == ("not to be trusted" in result.warnings)


def test_a_minor_state_is_kept_and_the_first_mode_separates_it(denoised):
    states = simulate(**SMALL | {"n": 500}, second_state=0.25)
    result, minor = denoised(states.particles()), states.states == 2
    first = structure(result).coordinates[:, 0]
    separation = (
        stats.mannwhitneyu(first[minor], first[~minor]).statistic / minor.sum() / (~minor).sum()
    )
    assert max(separation, 1 - separation) > 0.97
    assert gain(result, states.clean, minor) > 1
    # The same picks without the second state, on the same scale.
    major = simulate(**SMALL | {"n": 500}).clean
    major *= np.linalg.norm(states.clean[~minor]) / np.linalg.norm(major[~minor])
    change, shown = (states.clean - major)[minor], (result.images - major)[minor]
    assert np.vdot(shown, change) > 0.65 * np.vdot(change, change)
    rigid = structure(result.again(modes=0))
    assert rigid.modes == ()
    assert rigid.coordinates.shape == (500, 0)


def test_particles_that_are_all_alike_get_no_mode_unless_some_are_asked_for(usual, on_field, stack):
    assert volumes(usual)[0]["modes"] == volumes(on_field)[0]["modes"] == 0
    forced = usual.again(modes=2)
    assert len(structure(forced).modes) == 2
    assert structure(forced).coordinates.shape == (300, 2)
    snrs = [
        one.snr(stack.clean) for one in (forced, *(usual.again(modes=2, seed=s) for s in (1, 2)))
    ]
    assert np.mean(snrs) > usual.snr(stack.clean) - 1  # each follows some noise


def test_a_true_symmetry_is_imposed_and_gains(denoised):
    """Of an order above `KEPT_POSES`. Up to that, an image is inserted at all copies anyway."""
    unit = ndimage.shift(np.pad(phantom(21), (6, 5)), (2, 4, 3))
    density = sum(ndimage.rotate(np.pad(unit, (0, 1)), a, (1, 2), False) for a in range(0, 360, 45))
    symmetric = simulate([density[:32, :32, :32]], **SMALL)
    result = denoised(symmetric.particles(), symmetry="C8", modes=0)
    assert volumes(result)[0]["symmetry"] == "C8"
    assert "symmetry" not in result.warnings
    assert result.snr(symmetric.clean) > result.again(symmetry="C1").snr(symmetric.clean) + 0.3
    found = structure(result).volume[:, 1:, 1:]
    assert np.linalg.norm(np.rot90(found, axes=(1, 2)) - found) < 0.05 * np.linalg.norm(found)


def test_a_false_symmetry_is_refused(usual, stack):
    result = usual.again(symmetry="C3")
    assert "The symmetry C3 explains the images worse" in result.warnings
    assert volumes(result)[0]["symmetry"] == "C1"
    assert result.snr(stack.clean) > usual.snr(stack.clean) - 0.2


def test_the_inputs_poses_are_the_start_and_keep_their_frame(denoised, stack, usual):
    rough = stack.angles + np.random.default_rng(0).normal(0, 5, (300, 3))
    result = denoised(replace(stack.particles(), angles=rough))
    assert volumes(result)[0]["start"] == "poses"
    assert not result.warnings
    assert result.snr(stack.clean) > usual.snr(stack.clean) - 0.3
    before, after = (
        np.linalg.norm(rotation_matrices(angles) - rotation_matrices(stack.angles), axis=(1, 2))
        for angles in (rough, structure(result).angles)
    )
    assert np.median(after) < 0.6 * np.median(before)


def test_random_poses_are_refused(denoised, stack, usual):
    result = denoised(replace(stack.particles(), angles=stack.angles[::-1].copy()))
    assert "poses give no volume" in result.warnings
    assert volumes(result)[0]["start"] == "views"
    assert result.snr(stack.clean) > usual.snr(stack.clean) - 0.3


def test_a_preferred_view_is_named(denoised):
    uneven = simulate(**SMALL | {"n": 300}, preferred=0.85)
    assert "preferred orientation" in denoised(uneven.particles()).warnings


def test_one_half_does_not_depend_on_the_other(denoised):
    both = simulate(**SMALL | {"n": 300}, halves=True)
    first, images = both.halves == 1, both.images.copy()
    images[~first] = 5 * simulate(**SMALL | {"n": 150, "seed": 4}).images + 3
    before = denoised(both.particles(), halves=True, modes=0)
    after = denoised(replace(both.particles(), images=ArrayImages(images)), halves=True, modes=0)
    np.testing.assert_array_equal(after.images[first], before.images[first])
    np.testing.assert_array_equal(after.scores[first], before.scores[first])
    further = before.applied(both.particles().take(slice(60)))
    assert further.snr(both.clean[:60]) > before.snr(both.clean) - 1
    before, after = structure(before), structure(after)
    np.testing.assert_array_equal(after.half_maps[0], before.half_maps[0])
    np.testing.assert_array_equal(after.angles[first], before.angles[first])
    # The halves are found apart, and then shown in one frame.
    assert before.fsc[1:6].min() > 0.9
    assert (pose_errors(before.angles, both.angles) < 10).mean() > 0.9


def test_the_threads_do_not_change_the_result(denoised, stack):
    particles = bare(stack.images[:150])
    one, three = (denoised(particles, jobs=jobs, modes=1, landmarks=0) for jobs in (1, 3))
    np.testing.assert_array_equal(three.images, one.images)
    np.testing.assert_array_equal(structure(three).modes[0], structure(one).modes[0])


def test_a_volume_that_does_not_fit_the_memory_is_refused_by_name(denoised, stack, monkeypatch):
    # A stack this small has no volume that outweighs the other stages.
    monkeypatch.setattr(memory, "BYTES_PER_POSED", 2**24)
    particles, common = bare(stack.images[:100]), {"memory": 2**30, "jobs": 1, "landmarks": 0}
    with pytest.raises(InputError, match=r"A volume of 100 images needs about.*--no-volume"):
        denoised(particles, **common)
    assert denoised(particles, volume=False, **common).snr(stack.clean[:100]) > 8


@pytest.mark.parametrize("box", [16, 25])
def test_a_tiny_or_odd_box_loses_nothing(denoised, box):
    tiny = simulate(**SMALL | {"box": box})
    assert gain(denoised(tiny.particles()), tiny.clean) > -0.1


@pytest.mark.parametrize("correction", ["phase-flipped", "premultiplied"])
def test_corrected_inputs_gain(denoised, correction):
    corrected = simulate(**OPTICS, correction=correction)
    result = denoised(
        corrected.particles(), phase_flipped=correction == "phase-flipped", max_shift=0
    )
    assert gain(result, corrected.projections) > 2


def test_faulty_images_come_out_flat_even_if_every_other_one_is(denoised, stack):
    images = stack.images.copy()
    images[::2], images[0, 3, 3] = 0, np.nan
    result = denoised(bare(images), landmarks=0)
    assert np.ptp(result.images[::2], axis=(1, 2)).max() < 1e-5
    assert not result.scores[::2].any()
    assert gain(result, stack.clean, slice(1, None, 2)) > -0.1
