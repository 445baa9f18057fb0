"""From poses to a volume: the inversion, the FSC and the support."""

from dataclasses import replace

import numpy as np
import pytest
from volume.gaussians import GRID, RADIUS, Blobs, error, observed, random_rotations

from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.frames.symmetry import made_symmetric, point_group
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.estimators.volume.reconstruction import back_project, resolved_frequency, solve
from smhdenoise.estimators.volume.shells import (
    center_of_mass,
    filtered,
    round_part,
    shell_correlation,
)
from smhdenoise.estimators.volume.support import Extent, find_support

BLOBS = Blobs.random(reach=0.16)  # in one piece, so that all of it is within the support
NOTHING = Volume(GRID, np.zeros((GRID.size,) * 3, np.float32))


def picks(blobs, n, gain, noise=1):
    rng = np.random.default_rng(0)
    poses = Poses.at(random_rotations(n), rng.normal(0, 0.03, (n, 2)))
    poses = replace(poses, amplitudes=rng.uniform(0.6, 1.4, n).astype(np.float32))
    spectra = blobs.slices(poses.rotations, poses.shifts) * poses.amplitudes[:, None]
    return observed(spectra, gain * rng.uniform(0.2, 1.6, spectra.shape), noise), poses[:, None]


def solutions(images, poses, rounds, name="C1", weights=None, volume=NOTHING):
    weights, found = np.ones(len(images)) if weights is None else weights, []
    for _ in range(rounds):
        folds = [slice(fold, None, 2) for fold in (0, 1)]
        sums = [back_project(volume, images.take(f), poses[f], weights[f]) for f in folds]
        found.append(solve(sums, volume, Extent(RADIUS), point_group(name)))
        volume = found[-1].whole
    return found


@pytest.mark.parametrize("sign", [1, -1])
def test_true_poses_converge_to_the_truth(sign):
    blobs = replace(BLOBS, masses=sign * BLOBS.masses)
    found = solutions(*picks(blobs, 400, 100, noise=0), rounds=4)
    errors = [error(one.whole.density, blobs.density()) for one in found]
    assert errors[-1] < 0.05 and errors[-1] < errors[0] < 0.25
    assert found[-1].fsc.min() > 0.95
    assert resolved_frequency(found[-1].fsc, GRID.span) == GRID.limit


def test_more_images_resolve_more_and_the_whole_beats_its_folds():
    few, many = (solutions(*picks(BLOBS, n, 4), rounds=2)[-1] for n in (100, 1000))
    errors = [error(v.density, BLOBS.density()) for v in (many.whole, *many.folds, few.whole)]
    assert errors[0] < min(errors[1:3]) and max(errors[1:3]) < errors[3] < 0.7
    assert resolved_frequency(few.fsc, GRID.span) < resolved_frequency(many.fsc, GRID.span)


def test_pure_noise_has_no_fsc():
    images, poses = picks(replace(BLOBS, masses=0 * BLOBS.masses), 400, 10)
    found = solutions(images, poses, rounds=3)[-1]
    assert abs(found.fsc[5:].mean()) < 0.15
    assert np.linalg.norm(found.whole.density) < 0.1 * np.linalg.norm(BLOBS.density())


def test_images_of_no_weight_leave_no_trace():
    (images, poses), weights = picks(BLOBS, 100, 30), (np.arange(100) < 60).astype(float)
    expected = solutions(images.take(slice(60)), poses[:60], 1)[0].whole.density
    images.data[60:] *= -50
    assert error(solutions(images, poses, 1, weights=weights)[0].whole.density, expected) < 1e-4


@pytest.mark.parametrize("name", ["C5", "D2"])
def test_a_symmetry_lowers_the_error(name):
    blobs = Blobs.random(4).repeated(point_group(name))
    plain, symmetric = (solutions(*picks(blobs, 200, 8), 3, n)[-1].whole for n in ("C1", name))
    assert error(symmetric.density, blobs.density()) < 0.75 * error(plain.density, blobs.density())


@pytest.mark.parametrize("name", ["C3", "D2"])
def test_a_volume_that_is_made_symmetric_stays_so_whatever_the_images_show(name):
    group = point_group(name)
    start, expected = made_symmetric(BLOBS.volume(), group), BLOBS.repeated(group).density()
    assert error(start.density, expected) < 0.05
    refined = solutions(*picks(BLOBS, 400, 100), 2, name, volume=start)[-1].whole
    assert error(made_symmetric(refined, group).density, refined.density) < 0.05
    assert error(refined.density, expected) < 0.1


def test_a_coarse_reference_lends_the_folds_no_fsc_beyond_its_band():
    fine, poses = Grid(30, GRID.span), Poses.at(random_rotations(300), np.zeros((300, 2)))
    images = observed(BLOBS.slices(poses.rotations, band=fine.band), 300)
    found = solutions(images, poses[:, None], 1, volume=Volume(fine, BLOBS.density()))[0]
    assert np.abs(found.fsc[26:]).max() < 0.2


def test_a_zero_of_the_ctf_does_not_end_the_band_and_a_late_spike_does_not_extend_it():
    fsc = np.zeros(30)
    fsc[:8], fsc[10:14], fsc[25] = 0.9, 0.5, 0.5
    assert resolved_frequency(fsc, 1) == 13


@pytest.mark.parametrize("span", [1, 0.6])
def test_filters_and_the_fsc_count_cycles_per_box(span):
    grid = Grid(24, span)
    density = np.random.default_rng(0).standard_normal((grid.size,) * 3, np.float32)
    fsc = shell_correlation(grid, density, filtered(density, span, np.sign(12 - np.arange(30))))
    assert len(fsc) == 25
    np.testing.assert_allclose(fsc[:10], 1, atol=0.01)
    np.testing.assert_allclose(fsc[15:], -1, atol=0.01)


def test_a_ball_is_its_own_round_part_wherever_it_lies():
    center = np.array([0.1, -0.05, 0.02])
    ball = Blobs(center[None], np.array([-1.0]), 0.07).density()
    np.testing.assert_allclose(center_of_mass(ball, GRID.span), center, atol=1e-4)
    assert error(round_part(ball), ball) < 0.02
    assert error(round_part(BLOBS.density()), BLOBS.density()) > 0.5


@pytest.mark.parametrize("sign", [1, -1])
def test_the_support_keeps_the_particle_and_drops_the_solvent_and_a_neighbour(sign):
    own = Blobs.random(reach=0.1).density()
    neighbor = Blobs(np.array([[0.28, 0.28, 0]]), np.array([0.15])).density()
    density = sign * (own + neighbor) + 0.2 * own.max()
    support = find_support(GRID, density, Extent(0.28))
    assert 0.1 < support.radius < 0.2
    assert error(support.apply(density), sign * own) < 0.05
    assert (support.body <= support.mask + 1e-6).all()
