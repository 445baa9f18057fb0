"""A second state, and a preferred view."""

import numpy as np
import pytest
import starfile
from scipy import ndimage

from smhdenoise.errors import InputError
from smhdenoise.simulation import phantom, simulate
from smhdenoise.simulation.states import second_state

SMALL = {"n": 200, "box": 24, "snr": 1}


def test_a_seed_gives_the_stack_that_it_gave_in_version_0_1():
    stack = simulate(n=40, box=16, ctf=True, shift=0.03, molecules=2, ice=0.1, seed=3)
    np.testing.assert_allclose(
        stack.images[::13, 8, 8], [1.31552, 0.13214, 0.29169, 0.15905], atol=1e-4
    )
    np.testing.assert_allclose(stack.angles[-1], [-40.47589, 23.17449, -26.41065], atol=1e-4)


@pytest.mark.parametrize("solvent", [0, 5])
def test_one_outlying_part_goes_or_moves(solvent):
    volume = phantom(32)
    part, change = (
        volume + solvent - second_state(volume + solvent, how) for how in ("missing", "moved")
    )
    assert 0.1 < part.sum() / volume.sum() < 0.2
    before, after = (np.array(ndimage.center_of_mass(x)) for x in (part, part - change))
    assert np.linalg.norm(before - 16) > 4
    assert np.linalg.norm(after - before) == pytest.approx(0.08 * 32, abs=0.1)
    assert abs(change.sum()) < 0.01 * part.sum()


@pytest.mark.parametrize(("change", "mass"), [("missing", 0.85), ("moved", 1)])
def test_only_the_second_state_differs(change, mass):
    plain, mixed = simulate(**SMALL), simulate(**SMALL, second_state=0.3, state_change=change)
    second = mixed.states == 2
    assert second.sum() == 60 and (plain.states == 1).all()
    clean = mixed.clean * plain.clean[~second].sum() / mixed.clean[~second].sum()
    errors = ((clean - plain.clean) ** 2).sum(axis=(1, 2)) / (plain.clean**2).sum(axis=(1, 2))
    assert errors[~second].max() < 1e-8 and errors[second].mean() > 0.01
    assert clean[second].sum() / plain.clean[second].sum() == pytest.approx(mass, abs=0.03)


def test_a_share_of_the_views_lies_near_the_axis():
    plain, skewed = simulate(**SMALL), simulate(**SMALL, preferred=0.7, preferred_spread=10)
    near = skewed.angles[:, 1] != plain.angles[:, 1]
    assert near.sum() == 140
    assert np.sqrt(np.mean(skewed.angles[near, 1] ** 2)) == pytest.approx(10, rel=0.15)
    np.testing.assert_array_equal(skewed.angles[:, ::2], plain.angles[:, ::2])


def test_the_star_file_has_the_states_only_if_there_are_two(volume_star, tiny_star):
    states = starfile.read(volume_star)["particles"]["smhTrueState"]
    assert states.value_counts().to_dict() == {1: 280, 2: 120}
    assert "smhTrueState" not in tiny_star.read_text()


@pytest.mark.parametrize(
    ("given", "flag"),
    [({"state_change": "moved"}, "--second-state"), ({"preferred_spread": 5}, "--preferred")],
)
def test_an_option_without_its_share_is_refused(given, flag):
    with pytest.raises(InputError, match=flag):
        simulate(**given)
