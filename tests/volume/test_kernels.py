"""Each compiled loop against plain NumPy."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation
from volume.gaussians import GRID, Blobs, complex_noise, error, random_rotations

from smhdenoise.arrays import complex_view, real_view
from smhdenoise.volume import kernels
from smhdenoise.volume.frames.symmetry import point_group, symmetrized
from smhdenoise.volume.grid import Grid, single, unpacked

SMALL = Grid(5.5, 0.8)
PLANE = SMALL.plane(len(SMALL.band))


def folded(points, reach):
    """(3, p) indices (z, y, x) of (p, 3) points (x, y, z), and where the conjugate stands in."""
    flipped = points[:, 0] < 0
    x, y, z = np.where(flipped, -points.T, points.T)
    return np.array([z + reach, y + reach, x]), flipped


def on_plane(rotation, plane):
    return np.outer(plane[1], rotation[0]) + np.outer(plane[0], rotation[1])


def interpolated(spectrum, points):
    index, flipped = folded(points, spectrum.shape[2] - 1)
    values = ndimage.map_coordinates(spectrum.astype(complex), index, order=1)
    return np.where(flipped, values.conj(), values)


def test_slices_interpolate_linearly():
    spectrum, rotations = complex_noise(SMALL.shape), single(random_rotations(8))
    expected = [interpolated(spectrum, on_plane(r, PLANE)) for r in rotations]
    np.testing.assert_allclose(
        complex_view(kernels.slices(spectrum, rotations, PLANE)), expected, atol=2e-5
    )


def test_insert_adds_each_point_to_the_corners_of_its_cell():
    rotations, values = single(random_rotations(8)), complex_noise((8, PLANE.shape[1]))
    sums, expected = np.ones((*SMALL.shape, 3), np.float32), np.ones((*SMALL.shape, 3))
    kernels.insert(sums, rotations, PLANE, real_view(values), np.abs(values))
    for rotation, own in zip(rotations, values, strict=True):
        index, flipped = folded(on_plane(rotation, PLANE), SMALL.reach)
        added = np.column_stack([own.real, np.where(flipped, -own.imag, own.imag), np.abs(own)])
        for corner in np.ndindex(2, 2, 2):
            cell = index.astype(int) + np.array(corner)[:, None]
            np.add.at(
                expected, tuple(cell), (1 - np.abs(index - cell)).prod(axis=0)[:, None] * added
            )
    np.testing.assert_allclose(sums, expected, atol=5e-5)


@pytest.mark.parametrize("count", [0, 2])
def test_products_are_those_of_finite_differences(count):
    coarse, points, tiny = Grid(3, SMALL.span), PLANE.shape[1], 1e-7
    spectrum, modes = complex_noise(SMALL.shape), complex_noise((count, *coarse.shape), 1)
    rotations, data = single(random_rotations(5)), complex_noise((5, points), 2)
    gains, width = np.abs(complex_noise((5, points), 3)), len(coarse.band)
    found = kernels.products(spectrum, modes, width, rotations, PLANE, real_view(data), gains)
    for n, rotation in enumerate(rotations.astype(float)):
        own = interpolated(spectrum, on_plane(rotation, PLANE))
        turns = Rotation.from_rotvec(tiny * np.eye(3)).as_matrix() @ rotation
        nearby = [interpolated(spectrum, on_plane(turn, PLANE)) for turn in turns]
        nearby += [own * np.exp(-1j * tiny * k.astype(float)) for k in PLANE]
        columns = [own, *((near - own) / tiny for near in nearby)]
        for mode in modes:
            values = interpolated(mode, on_plane(rotation, PLANE[:, :width]))
            columns.append(np.pad(values, (0, points - width)))
        columns = np.vstack([np.array(columns) * gains[n], data[n]])
        lengths = np.linalg.norm(columns, axis=1)
        scale = np.outer(lengths, lengths)
        np.testing.assert_allclose(
            found[n] / scale, (columns @ columns.conj().T).real / scale, atol=1e-4
        )


def test_turned_sums_interpolate_linearly():
    sums = np.random.default_rng(0).standard_normal((*SMALL.shape, 3), np.float32)
    rotations, reach = single(random_rotations(3)), SMALL.reach
    points = np.moveaxis(np.indices(SMALL.shape)[::-1], 0, 3) - [0, reach, reach]
    inside = np.linalg.norm(points, axis=3) < reach
    values, weights = (
        sum(interpolated(cube, points[inside] @ rotation.T) for rotation in rotations)
        for cube in (sums[..., 0] + 1j * sums[..., 1], sums[..., 2])
    )
    found = kernels.turned_sums(sums, rotations)
    expected = np.column_stack([values.real, values.imag, weights.real])
    np.testing.assert_allclose(found[inside], expected, atol=5e-5)
    assert not found[~inside].any()


# The turns of D2 and O take the grid onto itself. Any other interpolates a second time.
@pytest.mark.parametrize(("name", "within"), [("D2", 1e-4), ("O", 1e-4), ("C3", 0.15), ("T", 0.15)])
def test_symmetrizing_is_inserting_each_image_at_all_its_poses(name, within):
    group, rotations = point_group(name), random_rotations(400)
    values = Blobs.random().slices(rotations)
    weights = np.tile(GRID.band.radius > 0, (400, 1))
    found = symmetrized(*unpacked(GRID.back_project(rotations, values * weights, weights)), group)
    expected = unpacked(
        sum(GRID.back_project(rotations @ g, values * weights, weights) for g in group)
    )
    inside = (GRID.frequencies > 2) & (GRID.frequencies < GRID.limit - 1)
    for own, true in zip(found, expected, strict=True):
        assert error(own[inside], true[inside]) < within
