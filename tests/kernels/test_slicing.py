"""Slices and their adjoint against SciPy's interpolation and plain loops."""

from dataclasses import replace

import numpy as np
import pytest
from kernels.plain import (
    WRONG,
    awkward,
    folded,
    interpolated,
    no_rotations,
    on_plane,
    ramps,
    sliced,
)
from numpy.testing import assert_allclose, assert_array_equal
from volume.gaussians import GRID, Blobs, back_projected, complex_noise, error, random_rotations

from smhdenoise import arrays
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.frames.symmetry import point_group, symmetrized
from smhdenoise.estimators.volume.grid import Grid, unpacked
from smhdenoise.kernels.slicing import RING
from smhdenoise.observations.observed import Observations

SMALL = Grid(5.5, 0.8)
#: A grid, how many of its frequencies are used, and a number of poses.
SIZES = [(Grid(0.5), 1, 2), (Grid(2.49), 11, 1), (SMALL, 16, 0), (SMALL, 32, 3), (SMALL, 49, 18)]
#: Its slices are made in three rings, the last of which ends within a vector.
WIDE = Grid(27, 0.2)
SIZES.append((WIDE, 2 * RING + 21, 6))


def random_poses(n):
    """Rotations, shifts of which some are 0 on one axis or both, and rows below 5."""
    rng = np.random.default_rng(0)
    shifts = rng.uniform(-0.3, 0.3, (n, 2)) * rng.integers(2, size=(n, 2))
    return random_rotations(n + 1)[:n], shifts, rng.integers(5, size=n)


def inserted(grid, rotations, values, weights):
    sums = np.zeros((*grid.shape, 3))
    for rotation, own, weight in zip(rotations, values, weights, strict=True):
        index, flipped = folded(on_plane(grid, rotation)[: len(own)], grid.reach)
        added = np.column_stack([own.real, np.where(flipped, -own.imag, own.imag), weight])
        for corner in np.ndindex(2, 2, 2):
            cell = index.astype(int) + np.array(corner)[:, None]
            np.add.at(sums, tuple(cell), (1 - np.abs(index - cell)).prod(axis=0)[:, None] * added)
    return sums


def test_slices_interpolate_linearly():
    spectrum = complex_noise(SMALL.shape)
    rotations = np.concatenate([random_rotations(8), point_group("D2").round()])
    expected = [interpolated(spectrum, on_plane(SMALL, r)) for r in rotations]
    assert_allclose(SMALL.slices(spectrum, rotations), expected, atol=2e-5)


@pytest.mark.parametrize(("grid", "width", "n"), [*SIZES, (SMALL, 70, 4)])
@pytest.mark.parametrize("number", [1, 3])
def test_moved_combinations_of_slices_are_added_to_their_rows(grid, width, n, number):
    spectra, factors = complex_noise((number, *grid.shape)), complex_noise((n, number), 1).real
    (rotations, shifts, rows), out = random_poses(n), complex_noise((5, width), 2)
    expected, count = out.astype(complex), min(width, len(grid.band))

    grid.add_slices(out, *map(awkward, (rows, spectra, factors, rotations, shifts)))

    for k, row in enumerate(rows):
        own = factors[k] @ [sliced(grid, spectrum, rotations[k], count) for spectrum in spectra]
        expected[row, :count] += own * ramps(grid.band, shifts[k])[:count]
    assert_allclose(out, expected, atol=1e-4)


@pytest.mark.parametrize(("grid", "count", "n"), SIZES)
def test_insert_adds_each_point_to_the_corners_of_its_cell(grid, count, n):
    data, gains = complex_noise((5, count)), complex_noise((5, count), 1).real
    models, factors = complex_noise((n, count), 2), complex_noise((n, 2), 3).real
    (rotations, shifts, rows), sums = random_poses(n), np.ones((*grid.shape, 3), np.float32)

    images = awkward(data), awkward(gains)
    grid.insert(sums, images, *map(awkward, (rows, models, factors, rotations, shifts)))

    centered, gain = data[rows] * ramps(grid.band, -shifts)[:, :count], gains[rows]
    values = gain * (factors[:, :1] * centered - gain * models)
    expected = 1 + inserted(grid, rotations, values, factors[:, 1:] * gain**2)
    assert_allclose(sums, expected, atol=5e-5, rtol=1e-5)


def test_no_models_are_models_of_zero():
    (rotations, shifts, rows), count = random_poses(4), len(SMALL.band)
    images = complex_noise((5, count)), complex_noise((5, count), 1).real
    sums = np.zeros((2, *SMALL.shape, 3), np.float32)
    for own, models in zip(sums, (None, np.zeros((4, count))), strict=True):
        SMALL.insert(own, images, rows, models, np.ones((4, 2)), rotations, shifts)
    assert sums.any()
    assert_allclose(*sums, atol=1e-6)


@pytest.mark.parametrize("size", [6, SMALL.size, 17])
def test_resampling_is_the_density_of_the_transform(size):
    density = np.random.default_rng(0).standard_normal((size,) * 3)
    assert_allclose(SMALL.resampled(density), SMALL.density(SMALL.transform(density)), atol=1e-5)


@pytest.mark.parametrize(("count", "n", "modes"), [(49, 0, 0), (49, 7, 0), (49, 7, 2), (9, 1, 1)])
def test_a_volume_back_projects_what_it_leaves_of_the_images(count, n, modes, monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_VALUES", 3 * (count // 4))
    rng, coarse = np.random.default_rng(0), Grid(3, SMALL.span)
    density, changes = rng.normal(0, 30, (SMALL.size,) * 3), rng.normal(0, 9, (modes, 8, 8, 8))
    volume = Volume(SMALL, density, coarse, changes)
    images = Observations(complex_noise((5, 60)), complex_noise((5, 60), 1).real).take(count=count)
    (rotations, shifts, rows), factors = random_poses(n), rng.random((n, 2))
    poses = replace(
        Poses.at(rotations, shifts),
        amplitudes=rng.uniform(0.5, 1.5, n),
        coordinates=rng.normal(size=(n, modes)),
        weights=rng.random(n),
    )

    found = volume.back_project(images, rows, poses, factors)

    slices = np.zeros((n, count), complex)
    for k, rotation in enumerate(rotations):
        slices[k] = poses.amplitudes[k] * sliced(SMALL, volume.spectrum, rotation, count)
        for coordinate, mode in zip(poses.coordinates[k], volume.mode_spectra, strict=True):
            slices[k] += coordinate * sliced(coarse, mode, rotation, count)
    centered, gain = images.data[rows] * ramps(SMALL.band, -shifts)[:, :count], images.gains[rows]
    values = gain * (factors[:, :1] * centered - poses.weights[:, None] * gain * slices)
    assert_allclose(found, inserted(SMALL, rotations, values, factors[:, 1:] * gain**2), atol=5e-5)


@WRONG
def test_a_matrix_that_is_no_rotation_stays_inside_the_cube(wrong):
    matrices = no_rotations(wrong)
    ones = np.ones((len(matrices), len(SMALL.band)))
    assert_array_equal(SMALL.slices(np.ones(SMALL.shape, np.complex64), matrices), ones)
    sums = back_projected(SMALL, matrices, ones, ones)
    assert_allclose(sums.sum(axis=(0, 1, 2), dtype=float), [ones.size, 0, ones.size], rtol=1e-5)


@pytest.mark.parametrize("grid", [Grid(0.4), SMALL])
def test_turned_sums_interpolate_linearly(grid):
    cubes = complex_noise(grid.shape), complex_noise(grid.shape, 1).real
    rotations, reach = random_rotations(3), grid.reach
    cubes[0].imag[reach, reach, 0] = 0  # in complete sums, frequency 0 is its own conjugate
    points = np.moveaxis(np.indices(grid.shape)[::-1], 0, 3) - [0, reach, reach]
    inside = np.linalg.norm(points, axis=3) < reach
    for cube, found in zip(cubes, symmetrized(*cubes, rotations), strict=True):
        expected = sum(interpolated(cube, points[inside] @ rotation.T) for rotation in rotations)
        assert_allclose(found[inside], expected, atol=5e-5)
        assert not found[~inside].any()


@pytest.mark.parametrize("name", ["C5", "D3", "D7"])
def test_turns_about_z_and_flips_take_short_cuts_to_the_same_sums(name):
    sums = back_projected(SMALL, random_rotations(30), complex_noise((30, 49)), np.ones((30, 49)))
    cubes, group, reach = unpacked(sums), point_group(name), SMALL.reach
    cubes[0].imag[reach, reach, 0] = 0
    points = np.moveaxis(np.indices(SMALL.shape)[::-1], 0, 3) - [0, reach, reach]
    inside = np.linalg.norm(points, axis=3) < reach - 1.5
    for cube, found in zip(cubes, symmetrized(*cubes, group), strict=True):
        expected = sum(interpolated(cube, points[inside] @ turn.T) for turn in group)
        assert_allclose(found[inside], expected, atol=1e-3, equal_nan=False)


# The turns of D2 and O take the grid onto itself. Any other interpolates a second time.
@pytest.mark.parametrize(("name", "within"), [("D2", 1e-4), ("O", 1e-4), ("C3", 0.15), ("T", 0.15)])
def test_symmetrizing_is_inserting_each_image_at_all_its_poses(name, within):
    group, rotations = point_group(name), random_rotations(400)
    values = Blobs.random().slices(rotations)
    weights = np.tile(GRID.band.radius > 0, (400, 1))
    found = symmetrized(
        *unpacked(back_projected(GRID, rotations, values * weights, weights)), group
    )
    expected = unpacked(
        sum(back_projected(GRID, rotations @ g, values * weights, weights) for g in group)
    )
    inside = (GRID.frequencies > 2) & (GRID.frequencies < GRID.limit - 1)
    for own, true in zip(found, expected, strict=True):
        assert error(own[inside], true[inside]) < within


@pytest.mark.parametrize("grid", [Grid(0.5), Grid(2.49), SMALL])
def test_a_back_projection_is_solved_shell_by_shell(grid):
    values, weights = complex_noise(grid.shape), np.abs(complex_noise(grid.shape, 1))
    shells = np.rint(grid.frequencies).astype(int)
    count = round(grid.limit) + 1
    means = [weights[shells == shell].mean() for shell in range(count)]
    assert_allclose(grid.shell_means(awkward(weights)), means, rtol=1e-5)

    damping = np.linspace(0.5, 2, count)
    spectrum = np.where(shells < count, values / (weights + damping.take(shells, mode="clip")), 0)
    expected = grid.density(spectrum.astype(np.complex64), 1)
    assert error(grid.solved(awkward(values), awkward(weights), damping), expected) < 1e-5


@pytest.mark.parametrize("grid", [Grid(0.5), SMALL, Grid(9, 0.43)])
@pytest.mark.parametrize("frequency", [0.75, 1.6, 40])
def test_the_points_below_a_frequency_are_listed(grid, frequency):
    assert_array_equal(grid.points_within(frequency), np.nonzero(grid.frequencies < frequency))
