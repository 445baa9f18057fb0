"""The pictures of a density and the disc of views, on made-up data."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.report.volume import drawing
from smhdenoise.report.volume.orientations import cell_counts, view_disc


def blob(center, widths=(2, 2, 2), size=32):
    """A Gaussian. Both arguments are (z, y, x), in voxels from the middle."""
    offsets = np.moveaxis(np.indices((size,) * 3), 0, 3) - size // 2 - np.array(center)
    return np.exp(-((offsets / widths) ** 2).sum(axis=3) / 2).astype(np.float32)


def peak(density):
    return np.array(np.unravel_index(density.argmax(), density.shape)) - len(density) // 2


@pytest.mark.parametrize("sign", [1, -1])
def test_a_surface_has_the_outline_of_its_level_and_is_lit_from_the_upper_left(decoded, sign):
    ball = sign * blob((0, -4, 6), (3, 3, 3))
    level = drawing.surface_level(ball)
    grey = decoded(drawing.surface(ball, level, "").image)
    pixels = np.argwhere(grey > 35) * 32 / len(grey) - 16
    np.testing.assert_allclose(pixels.mean(axis=0), (-4, 6), atol=0.2)
    radius = 3 * np.sqrt(-2 * np.log(sign * level))
    np.testing.assert_allclose(np.ptp(pixels, axis=0), 2 * radius, atol=0.5)
    brightest = np.argwhere(grey == grey.max()).mean(axis=0) * 32 / len(grey) - 16
    assert (brightest < (-4.5, 5.5)).all()


def test_a_blank_density_is_drawn_blank(decoded):
    blank = np.zeros((16, 16, 16), np.float32)
    assert drawing.framing([blank]) == 4
    assert np.ptp(decoded(drawing.surface(blank, drawing.surface_level(blank), "").image)) == 0


def test_no_side_is_a_mirror_image():
    corners = [blob(center) for center in 8 * np.eye(3)]
    for axis in "zyx":
        peaks = [peak(drawing.along_each_axis(one)[axis]) for one in corners]
        assert np.linalg.det(peaks) == pytest.approx(8**3)
        assert peaks["zyx".index(axis)].tolist() == [8, 0, 0]


def test_the_frame_holds_the_surface_and_little_more():
    density = blob((0, 0, 10), size=64)
    side = drawing.framing([density, blob((0, 0, 0), size=64)])
    assert 26 < side < 40
    assert peak(drawing.cropped(density, side)).tolist() == [0, 0, 10]


@pytest.mark.parametrize("center", [(0, 6, 0), (0, -6, 0)])
def test_a_rod_of_change_is_seen_end_on_and_in_front(center):
    rod = blob(center, (1.5, 4, 1.5))
    seen = drawing.turned(rod, drawing.plainest_view(rod))
    assert seen.sum(axis=0).max() > 0.9 * rod.sum(axis=1).max()
    np.testing.assert_allclose(peak(seen), (-6, 0, 0), atol=1)


def test_even_views_fill_the_cells_evenly():
    angles = Rotation.random(100_000, 0).as_euler("ZYZ", degrees=True)
    counts = cell_counts(angles, point_group("C1"), 5)
    np.testing.assert_allclose(counts, 100_000 / 75, rtol=0.12)
    assert [one.label for one in view_disc(angles, point_group("C1")).shades if one.path] == [
        "0.5–1.5"
    ]


def test_a_view_is_drawn_with_its_opposite_at_its_rot_and_tilt():
    angles = np.tile([[100.0, 50, 7], [-80, 130, 0]], (6000, 1))
    path = view_disc(angles, point_group("C1")).shades[-1].path
    assert path.count("M") == 1
    corner = np.array(path[1 : path.index("A")].split(), float)
    radius, rot = 100 * np.sqrt(1 - np.cos(np.radians(50))), np.radians(100)
    assert np.linalg.norm(corner - radius * np.array([np.cos(rot), -np.sin(rot)])) < 12


def test_a_view_counts_at_each_of_its_symmetric_copies():
    counts = cell_counts(np.array([[10.0, 50, 0]]), point_group("C4"), 6)
    assert counts[counts > 0].tolist() == [1, 1, 1, 1]
