"""How the particles differ, through all stages: motions, states and molecules."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from smhdenoise.errors import InputError
from smhdenoise.estimators.volume import confirmation, symmetrizing
from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.imaging.focus import focus_in_box
from smhdenoise.pipeline.reconstruct.structure import structure_of
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.pipeline.volumes.contest import Contest
from smhdenoise.pipeline.volumes.strangers import Views
from smhdenoise.simulation import simulate

GRID = np.indices((32, 32, 32))[::-1].reshape(3, -1).T - 16


def blobs(points, width=1.3):
    """A map of equal Gaussians at (k, 3) points (x, y, z), in voxels from the centre."""
    squares = ((GRID[:, None] - np.asarray(points, float)) ** 2).sum(axis=2)
    return np.exp(-squares / (2 * width**2)).sum(axis=1).reshape(32, 32, 32).astype(np.float32)


def body(seed, count=14):
    return np.random.default_rng(seed).uniform(-5, 5, (count, 3))


def copies(points, name):
    return (np.asarray(points, float) @ point_group(name)).reshape(-1, 3)


def structure(result):
    return structure_of(Store(result.groups["filter"]))


def summary(result):
    (volume,) = result.found("volumes", "filter")
    return volume


def agreement(found, true):
    """The share of the picks whose label, from 1, is the commonest of their true group."""
    counts = np.array([np.bincount(found[true == k], minlength=9)[1:] for k in np.unique(true)])
    assert len(set(counts.argmax(axis=1))) == len(counts)
    return counts.max(axis=1).sum() / len(found)


def swinging(weight=1):
    """An arm turns through 70°, which is several times its own width. weight : of the body."""
    turns = Rotation.from_euler("z", np.linspace(-35, 35, 13)[:, None], degrees=True)
    arm = np.array([[4, 0, 0], [6, 0, 1], [7, 0, -1], [8, 0, 1]])
    rest = np.repeat(body(1) * 1.4 - [3, 0, 0], weight, axis=0)
    maps = [blobs([*rest, *turn.apply(arm) + np.array([2, 0, 0])], 1.1) for turn in turns]
    return simulate(maps, n=1200, box=32, snr=1.5, seed=1)


def test_the_first_harmonic_follows_a_large_motion_and_beats_linear_modes(denoised):
    stack, ranks, gains = swinging(), [], []
    results = [denoised(stack.particles(), seed=seed) for seed in range(4)]
    for result in results:
        assert (summary(result)["coordinates"], summary(result)["states"]) == ("harmonics", [])
        ranks.append(stats.spearmanr(structure(result).coordinates[:, 0], stack.molecules)[0])
    for result in results[:2]:
        linear = result.again(manifold=False)
        assert summary(linear)["coordinates"] == "linear"
        gains.append(result.snr(stack.clean) - linear.snr(stack.clean))
    assert np.abs(ranks).mean() > 0.95 and np.mean(gains) > 0.3


def test_the_series_moves_the_arm_and_does_not_fade_it(denoised):
    """Half way along a straight line between the two ends there would be two faint arms.

    The body is heavy, so that it holds the frame. A light one would turn to follow the arm.
    """
    found = structure(denoised(swinging(weight=2).particles()))
    first, middle, last = map(found.at, found.path(3))
    blend = (first + last) / 2
    arrived = (middle - blend).max()
    assert arrived > 0.8 * (last - first).max()
    assert np.diff(found.path()[:, 0]) == pytest.approx(np.diff(found.path()[:2, 0])[0], rel=1e-3)


@pytest.mark.parametrize(("symmetry", "imposed"), [("C1", {"C1"}), (None, {"C1", "C3"})])
def test_a_state_that_breaks_a_symmetry_is_found(denoised, symmetry, imposed):
    closed = copies([[6, 0, -4], [4, 3, 0], [2, -4, 3], [3, 1, 6], [7, 2, 1]], "C3")
    opened = np.vstack([closed[1:], closed[0] + [1, 0, -4]])
    stack = simulate([blobs(closed), blobs(closed), blobs(opened)], n=900, box=32, snr=0.6, seed=2)
    result = denoised(stack.particles(), symmetry=symmetry)
    assert summary(result)["symmetry"] in imposed
    assert summary(result)["states"] == pytest.approx([2 / 3, 1 / 3], abs=0.08)
    assert agreement(structure(result).states, stack.molecules // 2) > 0.9


@pytest.mark.parametrize("cargo", [[0, 0, 0], [0, 0, 4]], ids=["round", "at one vertex"])
def test_two_states_of_an_octahedral_shell_keep_their_symmetry(denoised, cargo):
    shell = copies([[8, 4, 1.5]], "O")
    stack = simulate([blobs(shell), blobs([*shell, cargo, cargo])], n=500, box=32, snr=1, seed=3)
    result = denoised(replace(stack.particles(), angles=stack.angles), symmetry="O")
    assert summary(result)["symmetry"] == "O"
    assert agreement(structure(result).states, stack.molecules) > 0.9


def test_the_states_of_a_map_that_is_not_confirmed_are_only_a_mode(denoised, monkeypatch):
    maps = [blobs([*body(1) * 1.4, *lumps]) for lumps in ([], [[0, 0, 8]])]
    stack = simulate(maps, n=1000, box=32, snr=1, seed=4)
    assert len(summary(denoised(stack.particles()))["states"]) == 2
    monkeypatch.setattr(confirmation, "AGREEING_FSC", 1)
    result = denoised(stack.particles())
    found, shown = summary(result), structure(result)
    assert (found["confirmed"], found["states"], shown.states.any()) == (False, [], False)
    assert abs(np.corrcoef(shown.coordinates[:, 0], stack.molecules)[0, 1]) > 0.9
    assert "its poses, its modes and" in result.warnings


def test_a_focus_confines_the_modes_to_its_mask(denoised):
    """Two lumps come and go, each on its own."""
    here, there = [0, 0, 9], [0, 0, -9]
    maps = [blobs([*body(2), *lumps]) for lumps in ([], [here], [there] * 2, [here, there, there])]
    stack = simulate(maps, n=600, box=32, snr=2, seed=4)
    focus = focus_in_box([mask := blobs([here], 4) > 0.5], len(mask), 1.0, "focus")
    with pytest.raises(InputError, match="frame of the input's 3-D poses"):
        denoised(replace(stack.particles(), focus=focus))
    found = structure(denoised(replace(stack.particles(), angles=stack.angles, focus=focus)))
    inside, outside = (
        np.abs([np.corrcoef(z, lump)[0, 1] for z in found.coordinates.T]).max()
        for lump in (stack.molecules % 2, stack.molecules // 2)
    )
    assert inside > 0.8 and outside < 0.3
    assert (found.modes[0][:16] ** 2).sum() < 0.02 * (found.modes[0] ** 2).sum()


def test_four_molecules_get_a_class_each(denoised):
    maps = [blobs(body(seed, 9) * 1.4) for seed in range(4)]
    stack = simulate(maps, n=1000, box=24, snr=3, seed=5)
    found = structure(denoised(stack.particles()))
    assert len(found.others) == 3
    assert agreement(found.classes, stack.molecules) > 0.95


def test_a_round_molecule_that_is_too_rare_for_a_map_is_a_class_and_no_junk(denoised):
    shell = blobs(Rotation.random(300, rng=0).apply([0, 0, 8]), 0.8)
    stack = simulate([blobs(body(3) * 1.3)] * 9 + [shell], n=900, box=32, snr=0.7, seed=6)
    result, rare = denoised(stack.particles()), stack.molecules == 9
    assert (structure(result).classes == 1 + rare).mean() > 0.98
    assert (result.scores[rare] >= 0.5).mean() > 0.9
    assert result.found("volumes", "filter")[1]["confirmed"] is False
    assert "hold 2 molecules" in result.warnings


def test_the_views_that_a_wrong_map_leaves_are_no_second_molecule(denoised, monkeypatch):
    """No two starts agree on images so faint, and a third of them is made to look foreign."""
    monkeypatch.setattr(
        Views, "foreign", lambda _, evidence, bar=None: np.arange(len(evidence)) % 3 == 0
    )
    result = denoised(simulate(n=450, box=32, snr=0.05, shift=0.02).particles(), volume=True)
    assert summary(result)["confirmed"] is False


UNIT = [[6, 0, -4], [4, 3, 0], [2, -4, 3], [3, 1, 6], [7, 2, 1]]


@pytest.mark.parametrize("name", ["C3", "D2"])
def test_a_symmetry_is_found(denoised, name):
    """It gains nothing at so low an order: see `test_a_true_symmetry_is_imposed_and_gains`."""
    stack = simulate([blobs(copies(UNIT, name))], n=400, box=32, snr=0.5, seed=7)
    result = denoised(stack.particles())
    assert (summary(result)["symmetry"], summary(result)["modes"]) == (name, 0)
    assert result.snr(stack.clean) > 20


def test_a_subgroup_found_in_a_mixture_gives_way_to_the_whole_group(denoised, monkeypatch):
    """Until the molecules have been told apart, the map is made to suggest only a twofold axis."""
    suggested, decided, before = symmetrizing.suggested_groups, Contest.decided, []

    def suggesting(*arguments):
        return [group for group in suggested(*arguments) if before or group.name == "C2"]

    def deciding(contest, found):
        before.append(found[0].fitted.symmetry)
        return decided(contest, found)

    monkeypatch.setattr(symmetrizing, "suggested_groups", suggesting)
    monkeypatch.setattr(Contest, "decided", deciding)
    maps = [blobs(copies(UNIT, "D2"))] * 6 + [blobs(body(1) * 1.4)]
    result = denoised(simulate(maps, n=900, box=32, snr=1, seed=7).particles())
    assert before == ["C2"]
    assert [one["symmetry"] for one in result.found("volumes", "filter")] == ["D2", "C1"]


@pytest.fixture(scope="module")
def nearly_fourfold():
    return simulate([blobs([*copies(UNIT, "C4"), [8, 3, -3]])], n=400, box=32, snr=1, seed=8)


def test_a_body_that_is_only_nearly_symmetric_gets_no_symmetry(denoised, nearly_fourfold):
    assert summary(denoised(nearly_fourfold.particles()))["symmetry"] == "C1"


def test_a_found_symmetry_is_given_up_if_all_particles_break_it(
    denoised, nearly_fourfold, monkeypatch
):
    """A first map may be too noisy to show the odd part, so the held-out images are overruled."""
    verdicts = iter([True])
    monkeypatch.setattr(symmetrizing, "_is_preferred", lambda _: next(verdicts, False))
    monkeypatch.setattr(symmetrizing, "SAME_MAP", np.inf)
    result = denoised(nearly_fourfold.particles())
    assert next(verdicts, None) is None
    assert (summary(result)["symmetry"], summary(result)["modes"]) == ("C1", 0)
    plain = result.again(symmetry="C1")
    assert result.snr(nearly_fourfold.clean) > plain.snr(nearly_fourfold.clean) - 0.3
