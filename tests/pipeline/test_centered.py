"""Centred particles in white noise: the paper's setting."""

from dataclasses import replace

import numpy as np
import pytest

import smhdenoise
from smhdenoise.errors import InputError
from smhdenoise.graph import truncate
from smhdenoise.particles import ArrayImages, Particles
from smhdenoise.pipeline.filter import methods
from smhdenoise.pipeline.filter.methods import truncation
from smhdenoise.pipeline.filter.stage import filter_coefficients
from smhdenoise.pipeline.harmonics import eigenpairs, membership
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.runtime import Runtime, scratch
from smhdenoise.settings import OPTIONS, Settings
from smhdenoise.simulation import simulate


@pytest.fixture(scope="module")
def stack():
    return simulate(n=1000, box=33, snr=0.7, seed=1)


@pytest.fixture(scope="module")
def usual(denoised, stack):
    return denoised(stack.particles())


@pytest.fixture(scope="module")
def graph(usual):
    """The result without a volume, which would hide what the graph's own settings do."""
    return usual.again(volume=False)


def bare(images):
    return Particles(ArrayImages(images))


def test_each_step_of_the_method_gains(usual, graph, stack):
    baselines = [usual.again(method=m) for m in ("spca", "wiener")]
    spca, wiener = (one.snr(stack.clean) for one in baselines)
    assert spca + 0.5 < wiener < graph.snr(stack.clean) - 1.5 < usual.snr(stack.clean) - 3
    assert not usual.warnings


def test_centered_picks_are_not_searched(usual):
    assert usual.found("max_shift") == usual.found("shift_rms_px") == 0
    assert (usual.scores > 0.5).mean() > 0.99


@pytest.mark.parametrize("method", ["adaptive", "wiener", "spca"])
def test_the_estimated_snr_is_the_true_one(graph, stack, method):
    result = graph.again(method=method)
    assert result.estimated("output_snr_db") == pytest.approx(result.snr(stack.clean), abs=1)
    noisy = replace(result, images=stack.images).snr(stack.clean)
    assert result.estimated("input_snr_db") == pytest.approx(noisy, abs=0.3)


def test_the_fast_search_is_as_good_as_the_exact_one(graph, stack):
    assert graph.snr(stack.clean) > graph.again(search="exact").snr(stack.clean) - 0.2


def test_a_set_cut_into_graphs_is_filtered_in_all_of_them(graph, stack):
    result, wiener = graph.again(graph_size=400), graph.again(method="wiener")
    assert result.found("graphs", "harmonics") == 3
    for rows in np.array_split(np.arange(1000), 3):
        assert result.snr(stack.clean, rows) > wiener.snr(stack.clean, rows) + 0.8


def test_graphs_of_like_views_beat_graphs_of_rows(graph, stack, monkeypatch):
    by_view, later = graph.again(graph_size=250), np.arange(250, 1000)
    monkeypatch.setattr(membership, "MOST_REGIONS", 1)
    by_rows = graph.again(graph_size=250)
    assert by_view.found("members", "harmonics") == by_rows.found("members", "harmonics")
    assert by_view.snr(stack.clean, later) > by_rows.snr(stack.clean, later) + 0.1


def test_regions_are_equal_arcs_of_a_curve():
    place = np.random.default_rng(0).permutation(12)
    view, rows = np.arange(240) % 12, np.arange(120, 240)
    found = membership.regions(rows, 3, view, (place[:, None] - place) ** 2.0)
    assert sorted(np.concatenate(found)) == list(rows)
    assert sorted(sorted(set(place[view[own]] // 4)) for own in found) == [[0], [1], [2]]


@pytest.mark.parametrize("tune", ["risk", "likelihood"])
def test_a_tuned_cutoff_is_near_the_best(usual, stack, tune, monkeypatch):
    monkeypatch.setattr(truncation, "MOST_FOR_EIGENVECTORS", 0)
    tuned = usual.again(method="truncate", tune=tune)
    monkeypatch.setattr(eigenpairs, "MOST_STORED_VALUES", 0)
    fixed = [usual.again(method="truncate", cutoff=cutoff) for cutoff in (0.15, 0.4, 0.7)]
    assert tuned.snr(stack.clean) > max(one.snr(stack.clean) for one in fixed) - 0.5
    assert "by a polynomial" in fixed[0].warnings


def test_the_filter_can_tune_by_likelihood_on_a_finished_graph(usual, stack, monkeypatch):
    monkeypatch.setattr(truncation, "MOST_FOR_EIGENVECTORS", 0)
    settings, out = Settings(method="truncate", tune="likelihood"), scratch.in_memory()
    with Runtime() as runtime:
        filter_coefficients(usual.groups["harmonics"], out, settings, runtime)
    result = replace(usual, images=Reconstruction(out, settings).images(np.arange(1000)))
    assert result.snr(stack.clean) > usual.again(method="truncate").snr(stack.clean) - 0.5


def test_stored_eigenpairs_give_what_new_ones_give(denoised, stack):
    common = {"method": "truncate", "cutoff": 0.4, "landmarks": 0}
    stored = denoised(bare(stack.images[:120]), **common)
    too_few = stored.again(count=2)
    assert len(too_few.groups["harmonics"]["sets/0/graphs/0/harmonics/1/values"]) == 2
    np.testing.assert_allclose(too_few.images, stored.images, atol=2e-3)


def test_new_eigenpairs_are_found_from_the_runs_seed(denoised, stack, monkeypatch):
    seeds, solve = set(), truncate.eigenpairs

    def recording(*arguments, seed, **options):
        seeds.add(seed)
        return solve(*arguments, seed=seed, **options)

    monkeypatch.setattr(truncate, "eigenpairs", recording)
    denoised(bare(stack.images[:120]), method="truncate", landmarks=0, seed=7)
    assert seeds == {7}


def test_every_method_of_the_settings_is_built():
    assert set(methods.METHODS) == set(OPTIONS["method"].kind.words)


@pytest.mark.parametrize(
    "move", [lambda x: np.rot90(x, axes=(1, 2)), lambda x: x[:, ::-1]], ids=["turn", "mirror"]
)
def test_turning_or_mirroring_the_inputs_does_so_to_the_outputs(denoised, stack, move, monkeypatch):
    monkeypatch.setattr(truncation, "MOST_FOR_EIGENVECTORS", 0)
    monkeypatch.setattr(eigenpairs, "MOST_STORED_VALUES", 0)
    # The fitted filters depend on a random probe, which does not turn with the images.
    fixed = {"method": "truncate", "cutoff": 0.4, "landmarks": 0, "epsilon": 30, "angles": 64}
    fixed |= {"neighbors": "all", "noise": "corners", "band": 0.7}
    images, moved = stack.images[:150], stack.images[:150].copy()
    moved[::2] = move(images[::2])
    expected = denoised(bare(images), **fixed).images
    assert np.abs(expected[::2] - move(expected[::2])).max() > 0.5
    expected[::2] = move(expected[::2].copy())
    np.testing.assert_allclose(denoised(bare(moved), **fixed).images, expected, atol=2e-3)


@pytest.mark.parametrize(("gain", "level"), [(-1, 0), (250, 30_000), (1e-6, 0)])
def test_polarity_and_grey_scale_are_kept(denoised, stack, usual, gain, level):
    result = denoised(bare(stack.images * gain + level))
    result.images = (result.images - level) / gain
    assert result.snr(stack.clean) == pytest.approx(usual.snr(stack.clean), abs=0.2)


def test_each_image_may_have_its_own_background(denoised, stack, usual):
    levels = np.random.default_rng(0).normal(100, 5, (1000, 1, 1)).astype(np.float32)
    result = denoised(bare(stack.images + levels))
    result.images -= levels
    assert result.snr(stack.clean) > usual.snr(stack.clean) - 1.3  # each level has its own error


def test_faulty_images_keep_their_rows_and_spoil_nothing(denoised, stack, usual):
    images = stack.images.copy()
    images[0, 3, 3], images[5, 0, 0], images[9], images[20:22] = np.nan, np.inf, 7, 0
    images[20, 16, 16], images[21] = 60, -np.inf
    result, rows = denoised(bare(images)), [0, 5, 9, 20, 21]
    faults = ["not finite", "not finite", "constant", "constant", "not finite"]
    assert result.summary["spca"]["faulty"] == [
        {"row": row + 1, "fault": fault} for row, fault in zip(rows, faults, strict=True)
    ]
    assert np.abs(result.images[rows]).max() < 0.01
    assert (result.scores[rows] == 0).all()
    others = np.setdiff1d(np.arange(1000), rows)
    assert result.snr(stack.clean, others) > usual.snr(stack.clean, others) - 0.15


def test_hot_pixels_and_coarse_specks_are_mended_and_their_particles_kept(denoised, stack, usual):
    images, rows = stack.images.copy(), np.arange(12)
    y, x = np.indices(images.shape[1:])
    images[:3, 16, 16] = 60
    images[3:6, 4:6, 5], images[3:6, 0, 31] = -1e30, 1e4
    for row in range(6, 12):
        images[row] += 40 * np.exp(-((y - 2 * row - 0.3) ** 2 + (x - 14) ** 2) / (2 * 0.6**2))
    result = denoised(bare(images))
    assert (result.summary["spca"]["faulty"], result.summary["spca"]["mended_count"]) == ([], 12)
    assert (result.scores[rows] > 0.5).all()
    assert result.snr(stack.clean, rows) > usual.snr(stack.clean, rows) - 1
    assert result.snr(stack.clean) > usual.snr(stack.clean) - 0.15


def test_the_threads_do_not_change_the_result(stack, usual):
    alone = smhdenoise.denoise(stack.images, jobs=1)
    np.testing.assert_allclose(alone, usual.images, atol=1e-5)


def test_spilling_to_disk_does_not_change_the_result(denoised, stack, usual, monkeypatch):
    monkeypatch.setattr("smhdenoise.runtime.context.MAX_SCRATCH_IN_MEMORY", 0)
    np.testing.assert_array_equal(denoised(stack.particles()).images, usual.images)


def test_prolates_do_as_well_as_fourier_bessel(denoised, stack, usual):
    result = denoised(stack.particles(), basis="prolate")
    assert result.snr(stack.clean) > usual.snr(stack.clean) - 0.5


def test_aligned_images_of_one_view_coincide(usual):
    view = usual.groups["filter"]["sets/0/view"][()]
    members = view == np.bincount(view).argmax()
    spreads = [one.images[members].var(axis=0).sum() for one in (usual.again(align=True), usual)]
    assert spreads[0] < spreads[1] / 2


@pytest.mark.parametrize(
    ("images", "settings", "message"),
    [
        (np.ones((40, 16, 17)), {}, "shape"),
        (np.ones((3, 16, 16)), {}, "too few images: 3"),
        (np.ones((40, 8, 8)), {}, "8 px"),
        (np.ones((40, 16, 16)), {}, "constant"),
        (np.ones((40, 16, 16)), {"halves": True}, "names none"),
        (np.ones((40, 16, 16)), {"diameter": 100}, "pixel size"),
        (np.ones((40, 16, 16)), {"diameter": 100, "pixel_size": 1}, "does not fit"),
        (np.ones((40, 16, 16)), {"neighbours": 5}, "neighbors"),
        (np.ones((40, 16, 16)), {"datadir": "."}, "about files"),
        (np.ones((40, 16, 16)), {"ctfs": np.ones(40)}, "CTF_DTYPE"),
        (np.ones((9000, 16, 16)), {"neighbors": "all", "memory": "1G"}, r"needs about \d+"),
    ],
)
def test_refusals(images, settings, message):
    with pytest.raises(InputError, match=message):
        smhdenoise.denoise(images, volume=False, **settings)
