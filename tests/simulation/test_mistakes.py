"""Each mistake changes what is stated, and no image."""

import numpy as np
import pytest

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.simulation import simulate

PICKS = {"n": 20, "box": 16, "ctf": True, "phase_shift": 60, "shift": 0.05, "origins": True}


@pytest.mark.parametrize(
    ("mistake", "wrong"),
    [
        ("wrong-defocus", "ctf"),
        ("lost-phase-shift", "ctf"),
        ("stale-pixel-size", "pixel_size"),
        ("scaled-origins", "origins"),
        ("inverse-rotations", "angles"),
        ("two-frames", "angles"),
    ],
)
def test_only_one_thing_is_wrong(mistake, wrong):
    twin, stack = simulate(**PICKS), simulate(**PICKS, mistake=mistake)
    names = ("images", "ctf", "pixel_size", "origins", "angles")
    assert [k for k in names if not np.array_equal(getattr(twin, k), getattr(stack, k))] == [wrong]


def test_the_files_hold_the_mistake_and_the_micrographs(cli, tmp_path):
    flags = ["-n", 20, "--box", 16, "--pixel-size", 4, "--micrographs", 4]
    cli("simulate", "-o", tmp_path, *flags, "--mistake", "stale-pixel-size")
    particles = open_particles([tmp_path / "particles.star"])
    assert particles.pixel_size == 2 and not particles.warnings
    assert particles.micrographs.tolist() == np.repeat(range(4), 5).tolist()


@pytest.mark.parametrize(
    ("conditions", "remedy"),
    [
        ({"mistake": "wrong-defocus"}, "--ctf"),
        ({"mistake": "scaled-origins"}, "--origins"),
        ({"damping": 0.5, "optics_groups": 2}, "--ctf"),
        ({"shape": "hinge", "second_state": 0.5}, "--second-state"),
        ({"shape": "rod", "maps": [np.eye(64).reshape(16, 16, 16)]}, "--shape"),
    ],
)
def test_conditions_that_cannot_be_made_are_refused(conditions, remedy):
    with pytest.raises(InputError, match=remedy):
        simulate(n=4, box=16, **conditions)
