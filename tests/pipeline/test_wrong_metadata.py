"""Metadata that the images do not bear out."""

from dataclasses import replace

import numpy as np
import pytest

from smhdenoise.imaging.ctf_check import Fault, check_ctf, ctf_warning
from smhdenoise.imaging.origins import factor_of_origins
from smhdenoise.imaging.transfer import Optics
from smhdenoise.simulation import simulate

PICKS = {"n": 300, "box": 32, "snr": 1, "ctf": True, "pixel_size": 6, "defocus": 30_000}


def misfit(**conditions):
    stack = simulate(**PICKS | conditions)
    return check_ctf(stack.images, Optics(stack.ctf, 32 * stack.pixel_size, False))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"snr": 0},
        {"snr": 0.05, "colored": True},
        {"snr": 100},
        {"n": 20},
        {"defocus_spread": 0, "astigmatism": 0},
        {"defocus": 8000, "phase_shift": 80},
        {"astigmatism": 10_000},
        {"mask": 0.4},
        {"fill": 0.5, "neighbors": 4, "n": 150},
        {"empty": 0.3, "ice": 0.2, "edges": 0.1},
        {"correction": "phase-flipped"},
        {"correction": "premultiplied"},
        {"optics_groups": 3, "micrographs": 6},
    ],
    ids=str,
)
def test_a_true_ctf_passes(conditions, seed):
    assert misfit(**conditions, seed=seed) is None


def test_the_cause_of_a_wrong_ctf_is_named():
    assert misfit(mistake="wrong-defocus").fault == Fault.UNRELATED
    binned = misfit(mistake="stale-pixel-size")
    assert (binned.fault, binned.size) == (Fault.SCALED, pytest.approx(0.25, rel=0.1))
    assert "--pixel-size" in ctf_warning(binned, 3.0)
    plate = misfit(mistake="lost-phase-shift", phase_shift=80, defocus=12_000)
    assert (plate.fault, plate.size) == (Fault.PHASE_SHIFT, pytest.approx(80, abs=20))
    assert "rlnPhaseShift" in ctf_warning(plate, 6.0)


@pytest.mark.parametrize(
    ("conditions", "settings", "remedy"),
    [
        ({"mistake": "wrong-defocus"}, {}, "Fit it again"),
        ({"correction": "phase-flipped"}, {}, "Give --phase-flipped"),
        ({}, {"phase_flipped": True}, "Leave out --phase-flipped"),
    ],
)
def test_a_wrong_ctf_gets_a_warning_and_no_claim(denoised, conditions, settings, remedy):
    result = denoised(simulate(**PICKS | conditions).particles(), **settings)
    assert "do not bear out the stated CTF" in result.warnings and remedy in result.warnings
    assert result.estimated("output_snr_db") is None
    assert [(v["modes"], v["confirmed"]) for v in result.found("volumes", "filter")] == [(0, False)]


@pytest.mark.parametrize(("wrong_by", "factor"), [(1, 1), (0, 1), (6, 1 / 6), (-1, -1)])
def test_origins_are_rescaled_only_if_they_scatter_the_particles(wrong_by, factor):
    stack = simulate(**PICKS | {"n": 600}, shift=0.07, origins=True)
    found = factor_of_origins(stack.images, wrong_by * stack.origins / 32)
    assert found == pytest.approx(factor, rel=0.2)


@pytest.fixture(scope="module")
def posed(denoised):
    def run(mistake, **settings):
        stack = simulate(**PICKS | {"snr": 0.4}, shift=0.04, origins=True, mistake=mistake)
        result = denoised(replace(stack.particles(), angles=stack.angles), **settings)
        return result, result.snr(stack.projections)

    return run, run("none")[0], run("none", poses=False)[1]


@pytest.mark.parametrize(
    ("mistake", "warning"),
    [
        ("two-frames", ""),  # the refinement may join them, and then there is nothing to say
        ("inverse-rotations", "The input's poses give no volume"),
        ("scaled-origins", "origins do not centre the images"),
    ],
)
def test_wrong_poses_never_make_the_result_worse(posed, mistake, warning):
    run, twin, without_poses = posed
    assert "input's" not in twin.warnings and twin.found("volumes", "filter")[0]["start"] == "poses"
    result, snr = run(mistake)
    assert snr > without_poses - 0.5 and warning in result.warnings
    assert [v["modes"] for v in result.found("volumes", "filter")] == [0]
    assert np.mean(result.scores >= 0.5) > 0.97
