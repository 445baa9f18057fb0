"""Data that the method cannot help, or was not meant for."""

import numpy as np
import pytest
from scipy import ndimage

from smhdenoise.errors import InputError
from smhdenoise.particles import ArrayImages, Particles
from smhdenoise.simulation import simulate


@pytest.mark.parametrize("optics", [{}, {"ctf": True, "colored": True}], ids=["white", "ctf"])
def test_pure_noise_comes_out_blank(denoised, optics):
    stack = simulate(n=1000, box=32, snr=0, **optics)
    result = denoised(stack.particles())
    assert (result.images**2).sum() < 0.01 * (stack.images**2).sum()
    assert "No particles were found" in result.warnings
    assert (result.scores <= 0.5).all()


@pytest.mark.parametrize(("n", "snr"), [(16, 1), (40, 0.5), (200, 0.1), (600, 0.02), (600, 0.06)])
def test_few_or_faint_images_do_no_worse_than_wiener(denoised, n, snr):
    stack = simulate(n=n, box=32, snr=snr, seed=n)
    wiener = denoised(stack.particles(), landmarks=0, method="wiener")
    result = denoised(stack.particles())
    assert result.snr(stack.clean) > wiener.snr(stack.clean) - 0.15
    if snr == 0.02:
        assert "too noisy for the graph" in result.warnings
    if n <= 40:
        assert f"{n} particles are too few" in result.warnings


@pytest.mark.parametrize("seed", [602, 605, 608])
def test_the_echo_of_noise_in_the_landmarks_is_not_taken_for_a_gain(denoised, seed):
    stack = simulate(n=600, box=32, snr=0.06, seed=seed)
    wiener = denoised(stack.particles(), landmarks=0, method="wiener")
    assert denoised(stack.particles()).snr(stack.clean) > wiener.snr(stack.clean) - 0.15


def test_noise_free_images_survive(denoised):
    stack = simulate(n=200, box=32, snr=1, pixel_size=6)
    result = denoised(Particles(ArrayImages(stack.clean)))
    assert result.snr(stack.clean) > 15


def test_low_passed_images_are_named_and_give_a_finite_result(denoised):
    stack = simulate(n=200, box=32, snr=1)
    result = denoised(
        Particles(ArrayImages(ndimage.gaussian_filter(stack.images, (0, 1.5, 1.5), mode="wrap")))
    )
    assert "low-passed" in result.warnings
    assert result.snr(stack.clean) > 1


def test_copies_of_one_image_are_refused_as_such(denoised):
    images = np.tile(simulate(n=2, box=32, snr=1).images[:1], (60, 1, 1))
    with pytest.raises(InputError, match="share no noise"):
        denoised(Particles(ArrayImages(images)))


def test_a_blank_start_of_the_stack_is_skipped(denoised):
    stack = simulate(n=1000, box=32, snr=1)
    images = stack.images + 50
    images[:600] = 0
    result = denoised(Particles(ArrayImages(images)))
    result.images -= 50
    assert result.summary["spca"]["faulty_count"] == 600
    assert result.snr(stack.clean, slice(600, None)) > 8
