"""Symmetry, rigid motions, the spread of views and the particle's extent."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from volume.gaussians import GRID, RADIUS, Blobs, angles_between, error, random_rotations

from smhdenoise.estimators.volume.coverage import PREFERRED, coverage
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.frames.groups import suggested_groups
from smhdenoise.estimators.volume.frames.motion import Motion
from smhdenoise.estimators.volume.frames.registration import likeness, register
from smhdenoise.estimators.volume.frames.symmetry import find_axes, point_group
from smhdenoise.estimators.volume.rods import spread_round
from smhdenoise.pipeline.reconstruct.structure import euler_angles

BLOBS, TURN, OFFSET = Blobs.random(), random_rotations(1, 5)[0], np.array([0.03, -0.04, 0.02])
MIRROR = np.diag([1, 1, -1])
HANDS = pytest.mark.parametrize("hand", [np.eye(3), MIRROR], ids=["same", "mirrored"])
ORDERS = {"C1": 1, "C2": 2, "C7": 7, "D2": 4, "D3": 6, "D7": 14, "T": 12, "O": 24, "I": 60}


def holds(group, rotations):
    return (np.abs(rotations[:, None] - group).max(axis=(2, 3)).min(axis=1) < 1e-6).all()


@pytest.mark.parametrize(("name", "order"), ORDERS.items())
def test_a_point_group_has_its_order_and_is_closed(name, order):
    group = point_group(name)
    assert len(group) == len(np.unique(group.round(5) + 0.0, axis=0)) == order
    np.testing.assert_array_equal(group[0], np.eye(3))
    np.testing.assert_allclose(np.linalg.det(group), 1)
    assert holds(group, (group[:, None] @ group).reshape(-1, 3, 3))


@pytest.mark.parametrize(
    ("name", "fold", "axes"),
    [
        ("C7", 7, "z"),
        ("D3", 3, "z"),
        ("D3", 2, "x"),
        ("T", 3, "z"),
        ("O", 4, "xyz"),
        ("I", 2, "xyz"),
    ],
)
def test_the_axes_of_a_group_lie_along_those_of_the_map(name, fold, axes):
    turns = [Rotation.from_euler(axis, 2 * np.pi / fold).as_matrix() for axis in axes]
    assert holds(point_group(name), np.array(turns))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("name", "count"), [("C3", 5), ("D2", 4), ("T", 2), ("O", 2), ("I", 1), ("I1", 1), ("I3", 1)]
)
def test_the_axes_of_a_turned_and_shifted_volume_are_found(name, count, seed):
    group, turn = point_group(name), random_rotations(1, seed)[0]
    blobs = Blobs.random(count, seed, reach=0.26).repeated(group)
    if name[0] == "I":  # twelve corners, since sixty blobs would merge into a shell
        corner = {"I": [0.13, 0, 0.21], "I1": [0, 0.13, 0.21], "I3": [0, 0, 0.25]}[name]
        blobs = Blobs(np.array([corner]), np.ones(1)).repeated(group)
    blobs = blobs.moved(turn, OFFSET)
    motion = find_axes(blobs.volume(), RADIUS, name)
    framed = blobs.moved(motion.rotation, -motion.rotation @ motion.center)
    assert error(framed.repeated(group).density(), framed.density()) < 0.08


@pytest.mark.parametrize(
    ("name", "count"), [("C1", 12), ("C5", 4), ("C11", 2), ("D4", 2), ("T", 2), ("O", 1), ("I", 1)]
)
def test_a_map_suggests_its_own_group(name, count):
    blobs = replace(Blobs.random(count, 1, reach=0.3), width=0.025).repeated(point_group(name))
    found = suggested_groups(blobs.moved(TURN, OFFSET).volume(), RADIUS)
    names = [own.name for own in found]
    assert names == [] if name == "C1" else name in names


@HANDS
def test_a_motion_moves_the_volume_and_its_modes_and_can_be_undone(hand):
    change, motion = Blobs.random(2, seed=1), Motion(hand @ TURN, OFFSET)
    volume = Volume(GRID, BLOBS.density(), GRID, change.density()[None])
    moved = motion.volume(volume)
    for found, blobs in ((moved.density, BLOBS), (moved.modes[0], change)):
        assert error(found, blobs.moved(hand @ TURN, -hand @ TURN @ OFFSET).density()) < 0.02
    assert error(motion.inverse().volume(moved).density, volume.density) < 0.03


@HANDS
def test_moved_poses_give_the_same_images_of_the_moved_volume(hand):
    motion = Motion(hand @ TURN, OFFSET)
    poses = Poses.at(random_rotations(8), np.random.default_rng(0).normal(0, 0.03, (8, 2)))
    moved, blobs = motion.poses(poses), BLOBS.moved(hand @ TURN, -hand @ TURN @ OFFSET)
    np.testing.assert_allclose(
        blobs.slices(moved.rotations, moved.shifts),
        BLOBS.slices(poses.rotations, poses.shifts),
        atol=1e-5,
    )
    np.testing.assert_allclose(np.linalg.det(moved.rotations), 1, atol=1e-5)
    back = motion.inverse().poses(moved)
    np.testing.assert_allclose(back.rotations, poses.rotations, atol=1e-6)
    np.testing.assert_allclose(back.shifts, poses.shifts, atol=1e-6)


@HANDS
def test_register_finds_the_motion(hand):
    motion = register(BLOBS.volume(), BLOBS.moved(hand @ TURN, OFFSET).volume(), RADIUS)
    assert angles_between(motion.rotation[None], (hand @ TURN).T[None]) < 0.04
    np.testing.assert_allclose(motion.center, OFFSET, atol=0.004)


def test_a_volume_is_like_its_moved_copy_and_unlike_another():
    copy, other = BLOBS.moved(MIRROR @ TURN, OFFSET), Blobs.random(seed=1)
    assert likeness(BLOBS.volume(), copy.volume(), RADIUS) > 0.97
    assert likeness(BLOBS.volume(), other.volume(), RADIUS) < 0.7


def test_coverage_is_one_for_even_views_and_falls_with_a_preferred_one():
    even, alone = random_rotations(3000)[:, 2], point_group("C1")
    near = np.array([0.3, 0.5, 0.8]) + 0.1 * even
    directions = np.vstack([even, near / np.linalg.norm(near, axis=1, keepdims=True)])
    shares = [
        coverage(directions, np.repeat([1 - share, share], 3000), alone) for share in (0, 0.3, 0.8)
    ]
    assert shares[0] == pytest.approx(1, abs=0.01)
    assert shares[0] > shares[1] > PREFERRED > shares[2] > 0
    assert coverage(directions, np.repeat([0.2, 0.8], 3000), point_group("I")) > 0.9


def test_side_views_alone_cover_a_volume_and_top_views_do_not():
    turn, alone = np.linspace(0, np.pi, 200, endpoint=False), point_group("C1")
    side = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    assert coverage(side, np.ones(200), alone) > PREFERRED
    assert coverage(np.tile([0, 0, 1.0], (200, 1)), np.ones(200), point_group("C4")) < 0.1


@pytest.mark.parametrize("tilt", [0, 1e-5, 20, 90, 133, 180 - 1e-5, 180])
def test_euler_angles_give_back_the_rotation_even_at_a_pole(tilt):
    given = np.random.default_rng(0).uniform(-180, 180, (50, 3)) * [1, 0, 1] + [0, tilt, 0]
    rotations = Rotation.from_euler("ZYZ", given, degrees=True).inv().as_matrix()
    found = euler_angles(rotations.astype(np.float32).astype(float))
    again = Rotation.from_euler("ZYZ", found, degrees=True).inv().as_matrix()
    np.testing.assert_allclose(again, rotations, atol=1e-5)
    assert np.abs(found).max() <= 180


def test_each_fold_of_a_rods_views_is_spread_evenly_in_its_own_order():
    """One fold is crowded where the other is thin, so that together they look even."""
    rng, folds = np.random.default_rng(0), np.arange(200) % 2
    even = rng.uniform(0, np.pi, 200)
    rolls = even + 0.4 * (1 - 2 * folds) * np.sin(2 * even)
    angles = np.column_stack([rolls, np.full(200, np.pi / 2), rng.uniform(0, 2 * np.pi, 200)])
    rotations = Rotation.from_euler("ZYZ", angles).inv().as_matrix()[:, None]

    directions = spread_round(np.eye(3)[2], rotations, folds)[:, 0, 2]

    found = np.arctan2(directions[:, 1], directions[:, 0])
    for fold in (0, 1):
        steps = np.diff(found[folds == fold][np.argsort(rolls[folds == fold])]) % np.pi
        np.testing.assert_allclose(steps, np.pi / 100, atol=1e-4)
