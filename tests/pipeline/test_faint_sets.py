"""Picks that are too faint for a pose, through all stages: a molecule, and a picker's template."""

import numpy as np
from volume.gaussians import Blobs

from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.particles import ArrayImages, Particles
from smhdenoise.simulation import simulate

N, BOX = 2400, 24
BLOBS = Blobs.random(6, reach=0.3)
MAP = Blobs(BLOBS.centers, BLOBS.masses, 0.022).density(Grid(BOX / 2 - 1.5))


def test_faint_picks_get_a_confirmed_map_from_their_raw_images(denoised):
    stack = simulate([MAP], n=3 * N, box=BOX, snr=0.06, seed=1)
    result = denoised(stack.particles(), max_shift=0)
    (volume,) = result.found("volumes", "filter")
    assert (volume["start"], volume["confirmed"], volume["symmetry"]) == ("raw", True, "C1")
    assert volume["modes"] == 0 and "template" not in result.warnings
    assert result.snr(stack.clean) > result.again(volume=False).snr(stack.clean)


def test_noise_that_a_template_has_picked_gets_no_confirmed_map(denoised):
    """Of each 30 boxes of noise, the picker keeps the one that best matches any of its views."""
    views = simulate([MAP], n=300, box=BOX, seed=2).clean.reshape(300, -1)
    views -= views.mean(axis=1, keepdims=True)
    views /= np.linalg.norm(views, axis=1, keepdims=True)
    noise = np.random.default_rng(0).standard_normal((30 * N, BOX * BOX), np.float32)
    picked = noise[np.argsort(-(noise @ views.T).max(axis=1))[:N]].reshape(N, BOX, BOX)
    result = denoised(Particles(ArrayImages(picked)), max_shift=0)
    assert "template" in result.warnings
    assert not any(volume["confirmed"] for volume in result.found("volumes", "filter"))
