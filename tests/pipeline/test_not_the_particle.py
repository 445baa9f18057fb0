"""Specks, and noise that differs between cameras and micrographs."""

from dataclasses import replace

import numpy as np
import pytest

from smhdenoise.imaging import coloring
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.transfer import Optics
from smhdenoise.particles import ArrayImages
from smhdenoise.pipeline.spca.despecking import Despecked, fit_remover
from smhdenoise.runtime import Runtime
from smhdenoise.simulation import simulate

PICKS = {"n": 400, "box": 32, "snr": 0.5, "ctf": True, "pixel_size": 6, "shift": 0.02}


def despecked(stack, images=None):
    """The images without their specks, or None if they have none."""
    images = stack.images if images is None else images
    optics = Optics(stack.ctf, images.shape[-1] * stack.pixel_size, False)
    with Runtime(1) as runtime:
        found = fit_remover(images, optics, np.random.default_rng(0), runtime)
    return found and Despecked(ArrayImages(images), found[0], optics).read()


@pytest.mark.parametrize("more", [{}, {"dark": True}, {"ctf": False}], ids=str)
def test_specks_are_taken_out_and_the_particle_stays(more):
    twin, stack = (simulate(**PICKS | more, specks=count) for count in (0, 1))
    specks, images = stack.images - twin.images, despecked(stack)
    assert np.sum((images - stack.images) * -specks) > 0.7 * np.sum(specks**2)
    assert np.sum((images - twin.images) ** 2) < 0.35 * np.sum(specks**2)
    assert np.sum(images * twin.clean) > 0.93 * np.sum(twin.images * twin.clean)


def test_hot_spots_have_not_passed_through_the_ctf_and_go_too():
    twin, rng = simulate(**PICKS), np.random.default_rng(0)
    images, spots = twin.images.copy(), (np.arange(0, 400, 3), *rng.integers(3, 29, (2, 134)))
    images[spots] += 11
    assert (despecked(twin, images) - twin.images)[spots].mean() < 4


@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"snr": 0},
        {"shape": "labeled", "snr": 1},
        {"shape": "labeled", "snr": 1, "empty": 0.6},
        {"shape": "labeled", "snr": 1, "fill": 0.7, "neighbors": 4},
        {"fill": 0.7, "neighbors": 4, "empty": 0.1, "ice": 0.1, "edges": 0.1, "aggregates": 0.1},
    ],
    ids=str,
)
def test_no_part_of_a_molecule_is_a_speck(conditions):
    assert despecked(simulate(**PICKS | conditions)) is None


def test_specked_picks_come_out_nearly_as_their_twins_do(denoised):
    twin, stack = (simulate(**PICKS, specks=count) for count in (0, 1))
    result = denoised(stack.particles())
    assert result.snr(stack.projections) > denoised(twin.particles()).snr(twin.projections) - 1.5
    assert result.found("specked_share") == pytest.approx(0.55, abs=0.15)
    assert [(v["modes"], v["confirmed"]) for v in result.found("volumes", "filter")] == [(0, True)]
    further = result.applied(stack.particles().take(slice(200)))
    assert further.snr(stack.projections[:200]) > result.snr(stack.projections) - 1
    left_in = denoised(stack.particles(), specks=False, volume=False, landmarks=0)
    assert left_in.found("specked_share") == 0


def colors(stack, groups=None, micrographs=None):
    none, n = np.zeros(len(stack.images), np.int32), len(stack.images)
    labels = (none if known is None else known for known in (groups, micrographs))
    with Runtime(1) as runtime:
        return coloring.find_colors(ArrayImages(stack.images), *labels, np.ones(n, bool), runtime)


@pytest.mark.parametrize("seed", range(5))
def test_one_kind_of_noise_gets_no_color(seed):
    stack, rows = simulate(**PICKS, seed=seed), np.arange(400, dtype=np.int32)
    camera, ice = colors(stack, rows // 200, rows // 20)
    assert not camera.any() and not ice.any()


@pytest.mark.parametrize("labels", ["groups", "micrographs"])
def test_a_damped_camera_is_measured(labels):
    stack = simulate(**PICKS | {"snr": 0}, optics_groups=4, damping=0.35)
    camera, ice = colors(stack, **{labels: stack.optics_groups})
    k = np.array([3, 8, 12, 15])
    band = Band(15)
    found = coloring.factors(camera + ice, band)[:, np.searchsorted(band.radius, k)]
    assert found[-1] / found[0] == pytest.approx(0.35 ** ((k / 16) ** 2), rel=0.12)
    assert not ice[-1].any()


def test_thick_ice_is_noise_alone_and_is_evened_out():
    stack = simulate(**PICKS | {"snr": 0, "n": 1600}, micrographs=8)
    camera, ice = colors(stack, micrographs=stack.micrographs)
    even = coloring.Equalized(ArrayImages(stack.images), camera + ice).read()
    before, after = (
        np.log((np.abs(np.fft.rfft2(images)[:, 1:4, 1:4]) ** 2).reshape(8, -1).mean(axis=1)).std()
        for images in (stack.images, even)
    )
    assert after < before / 2
    assert np.abs(camera).max() < np.abs(ice).max() / 2


def test_a_second_camera_is_kept_and_gets_its_damping_back(denoised):
    stack = simulate(**PICKS, optics_groups=3, damping=0.35)
    result, damped = denoised(stack.particles()), stack.optics_groups == 2
    assert (result.scores[damped] >= 0.5).mean() > 0.97
    assert result.snr(stack.projections, damped) > result.snr(stack.projections, ~damped) - 1
    assert [v["modes"] for v in result.found("volumes", "filter")] == [0]


def test_the_ice_of_each_micrograph_leaves_the_output_on_its_scale(denoised):
    gains = []
    for seed in range(3):
        stack = simulate(**PICKS | {"n": 800, "snr": 2}, micrographs=4, seed=seed)
        named = denoised(stack.particles(), volume=False)
        assert named.groups["spca"]["sets/0/ice"][()].any()
        images, truth = (v.reshape(4, -1) for v in (named.images, stack.projections))
        assert np.ptp(np.vecdot(images, truth) / np.vecdot(truth, truth)) < 0.05
        pooled = denoised(replace(stack.particles(), micrographs=None), volume=False)
        gains.append(named.snr(stack.projections) - pooled.snr(stack.projections))
    assert np.mean(gains) > -0.2
