"""The steps on candidate poses and the choice among them, against plain NumPy."""

import numpy as np
import pytest
from kernels.plain import WRONG, awkward, no_rotations, ramps, sliced
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from volume.gaussians import angles_between, complex_noise, nudged, random_rotations

from smhdenoise.alignment.prior import Prior
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.estimators.volume.poses.candidates import Candidates
from smhdenoise.kernels.posing import LEAST_AMPLITUDE, LONGEST_MOVE, LONGEST_TURN
from smhdenoise.kernels.slicing import RING
from smhdenoise.observations.observed import Observations

SMALL, COARSE = Grid(5.5, 0.8), Grid(3.7, 0.8)
WIDTH = len(SMALL.band)


def problem(n, each, modes):
    """A volume of noise, unrelated images from faint to strong, and poses with some dead."""
    rng = np.random.default_rng(0)
    density, changes = rng.normal(0, 30, (SMALL.size,) * 3), rng.normal(0, 9, (modes, 8, 8, 8))
    gains = np.geomspace(3, 0.03, n)[:, None] * rng.random((n, WIDTH))
    images = Observations(awkward(complex_noise((n, WIDTH))), awkward(gains))
    rotations = random_rotations(n * each + 1)[1:].reshape(n, each, 3, 3)
    poses = Poses.at(rotations, rng.normal(0, 0.04, (n, each, 2)))
    poses.weights.flat[2::3] = 0
    return Volume(SMALL, density, COARSE, changes), images, poses


@pytest.mark.parametrize("modes", [0, 1, 3])
@pytest.mark.parametrize(
    ("n", "each", "count"), [(0, 2, WIDTH), (1, 1, 7), (2, 1, 32), (3, 2, WIDTH), (1, 2, 99)]
)
def test_products_are_those_of_finite_differences(modes, n, each, count):
    (volume, images, poses), tiny = problem(n, each, modes), 1e-7

    found = Candidates(poses, modes).products(volume, images, count)

    assert found.shape == (n, each, 7 + modes, 7 + modes)
    for i, j in np.argwhere(poses.weights):
        rotation = poses.rotations[i, j].astype(float)
        own = sliced(SMALL, volume.spectrum, rotation, WIDTH)
        turns = Rotation.from_rotvec(tiny * np.eye(3)).as_matrix() @ rotation
        nearby = [sliced(SMALL, volume.spectrum, turn, WIDTH) for turn in turns]
        nearby += list(own * ramps(SMALL.band, tiny * SMALL.step / (2 * np.pi) * np.eye(2)))
        columns = [own, *((near - own) / tiny for near in nearby)]
        columns += [sliced(COARSE, mode, rotation, WIDTH) for mode in volume.mode_spectra]
        centered = images.data[i] * ramps(SMALL.band, -poses.shifts[i, j])
        columns = np.vstack([np.array(columns) * images.gains[i], centered])[:, :count]
        lengths = np.linalg.norm(columns, axis=1)
        scale = np.outer(lengths, lengths)
        assert_allclose(found[i, j] / scale, (columns @ columns.conj().T).real / scale, atol=1e-4)


@pytest.mark.parametrize("mode_limit", [5, 22])
def test_products_add_up_over_the_rings_of_a_wide_band(mode_limit):
    rng, grid, mode_grid = np.random.default_rng(0), Grid(27, 0.2), Grid(mode_limit, 0.2)
    density, mode = (rng.normal(0, 30, (own.size,) * 3) for own in (grid, mode_grid))
    volume, count = Volume(grid, density, mode_grid, mode[None]), len(grid.band)
    images = Observations(complex_noise((2, count)), rng.random((2, count)))
    poses = Poses.at(random_rotations(4).reshape(2, 2, 3, 3), rng.normal(0, 0.04, (2, 2, 2)))
    assert count > 2 * RING

    found = Candidates(poses, 1).products(volume, images, count)

    for i, j in np.ndindex(2, 2):
        parts = (grid, volume.spectrum), (mode_grid, volume.mode_spectra[0])
        slices = [images.gains[i] * sliced(*own, poses.rotations[i, j], count) for own in parts]
        columns = np.array([*slices, images.data[i] * ramps(grid.band, -poses.shifts[i, j])])
        own = found[i, j][np.ix_([0, -2, -1], [0, -2, -1])]
        assert_allclose(own, (columns @ columns.conj().T).real, rtol=1e-4, atol=1e-2)


@WRONG
def test_the_products_at_a_matrix_that_is_no_rotation_stay_inside_the_cubes(wrong):
    volume, images, poses = problem(1, 11, 1)
    poses.rotations[0], poses.weights[0] = no_rotations(wrong), 1
    found = Candidates(poses, 1).products(volume, images, WIDTH)
    assert np.isfinite(found[..., [0, 6], [0, 6]]).all()  # the energies of the slice and the mode


def plain_step(products, rotation, shift, prior):
    """The pose after one step, with its evidence, resolved shares and the energy left."""
    gram, match, size = products[:-1, :-1], products[:-1, -1], len(products) - 1
    amplitude = 1 + (match[0] - gram[0, 0]) / (gram[0, 0] + prior.amplitude**-2)
    scale, mean = np.ones(size), np.zeros(size)
    scale[1:6] = max(amplitude, LEAST_AMPLITUDE)
    scale[4:6] *= 2 * np.pi / SMALL.step
    mean[0], mean[4:6] = 1, -shift * scale[4:6]
    scale[:6] *= [prior.amplitude, *[LONGEST_TURN] * 3, *[prior.shift] * 2]
    curvature = gram * np.outer(scale, scale) + np.eye(size)
    solution = np.linalg.solve(curvature, (match - gram @ mean) * scale)
    values = mean + solution * scale
    fit = values @ match - values @ gram @ values / 2

    turn = solution[1:4] * LONGEST_TURN
    turn *= LONGEST_TURN / max(np.linalg.norm(turn), LONGEST_TURN)
    move = np.clip(solution[4:6] * prior.shift - shift, -LONGEST_MOVE, LONGEST_MOVE)
    uniform = 1.5 * np.log(2 * np.pi * LONGEST_TURN**2) - np.log(8 * np.pi**2 / len(prior.group))
    penalty = solution @ solution + np.linalg.slogdet(curvature)[1]
    resolved = 1 - np.linalg.inv(curvature).diagonal()
    return {
        "rotations": Rotation.from_rotvec(turn).as_matrix() @ rotation,
        "shifts": shift + move,
        "amplitudes": max(values[0], LEAST_AMPLITUDE),
        "coordinates": values[6:],
        "evidence": fit - penalty / 2 + uniform,
        "resolved": [resolved[4:6].mean(), resolved[0], *resolved[6:]],
        "left": products[-1, -1] - 2 * fit,
    }


@pytest.mark.parametrize(
    ("n", "each", "modes", "count"), [(0, 1, 0, 9), (1, 1, 1, 20), (17, 1, 0, 99), (9, 4, 3, WIDTH)]
)
@pytest.mark.parametrize(
    "prior", [Prior(0.03, 0.6), Prior(0.0, 0.05, group=point_group("C3"))], ids=["wide", "narrow"]
)
def test_a_climb_is_the_plain_gauss_newton_step(n, each, modes, count, prior):
    volume, images, poses = problem(n, each, modes)
    candidates = Candidates(poses, modes)
    products = candidates.products(volume, images, count)

    candidates.climb(volume, images, prior, count)

    (after, evidence), (resolved, left) = candidates.first(each), candidates.fit_of_first()
    dead = poses.weights == 0
    assert_array_equal(after.weights, poses.weights)
    assert_array_equal(after.rotations[dead], poses.rotations[dead])
    for i, j in np.argwhere(~dead):
        start = poses.rotations[i, j], poses.shifts[i, j].astype(float)
        expected = plain_step(products[i, j], *start, prior)
        found = vars(after[i, j]) | {"evidence": evidence[i, j]}
        if j == 0:
            found |= {"resolved": resolved[i], "left": left[i]}
        for name in found.keys() - {"weights"}:
            assert_allclose(found[name], expected[name], atol=1e-6, rtol=1e-6, err_msg=name)


def survivors(poses, evidence, margin, share, most, turn, move, group):
    """The columns of one image's poses that stay, the best first."""
    kept = []
    for j in np.argsort(-evidence):
        if not poses.weights[j] or len(kept) == most:
            continue
        best = evidence[kept[0] if kept else j]
        near = angles_between(poses.rotations[[j]], poses.rotations[kept], group) < turn
        near &= np.linalg.norm(poses.shifts[kept] - poses.shifts[j], axis=1) < move
        if evidence[j] >= best - margin - share * abs(best) and not near.any():
            kept.append(j)
    return kept


@pytest.mark.parametrize(("n", "each"), [(0, 3), (3, 1), (12, 17)])
@pytest.mark.parametrize(
    ("margin", "share", "most", "name"),
    [(99, 0, 99, "C1"), (99, 0, 99, "D3"), (99, 0, 3, "C3"), (2, 0, 99, "C1"), (1, 0.5, 99, "C3")],
)
def test_pruning_keeps_what_a_plain_loop_keeps(n, each, margin, share, most, name):
    rng, group = np.random.default_rng(0), point_group(name)
    copies = random_rotations(1) @ point_group("D3")[rng.integers(6, size=n * each + 1)]
    rotations = nudged(copies, 0.07)[1:].reshape(n, each, 3, 3)
    poses = Poses.at(rotations, rng.normal(0, 0.012, (n, each, 2)))
    poses.weights[rng.random((n, each)) < 0.2] = poses.weights[:1] = 0
    evidence = rng.normal(0, 3, (n, each)) + np.linspace(-20, 10, n)[:, None]
    candidates, rules = Candidates(poses, 2, evidence), (margin, share, most, 0.1, 0.025, group)

    candidates.prune(*rules)

    found, values = candidates.first(each + 1)
    for i in range(n):
        kept = survivors(poses[i], evidence[i], *rules)
        assert_array_equal(values[i], [*evidence[i, kept], *[-np.inf] * (each + 1 - len(kept))])
        assert_array_equal(found.weights[i], np.arange(each + 1) < len(kept))
        assert_array_equal(found.rotations[i, : len(kept)], poses.rotations[i, kept])
        assert_array_equal(found.shifts[i, : len(kept)], poses.shifts[i, kept])


def test_an_evidence_of_nan_is_never_the_best():
    poses = Poses.at(random_rotations(3)[None], np.zeros((1, 3, 2)))
    candidates = Candidates(poses, 0, np.array([np.nan, 5, -900]))
    candidates.prune(10, 0, 3, 0.1, 0.025, np.eye(3)[None])
    assert candidates.first(3)[1].tolist() == [[5, -np.inf, -np.inf]]
